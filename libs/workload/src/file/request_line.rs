//! HTTP's request line, `GET /path HTTP/1.1`, as logs keep it.

/// The method and the target; `-` and nothing if a client sent something else.
pub(crate) fn split(text: &str) -> (&str, &str) {
    parse(text).map_or(("-", ""), |line| (line.method, line.target))
}

/// Whether these values of a column are request lines, and not keys such as `US /photos`.
pub(crate) fn are_request_lines<'a>(values: impl Iterator<Item = &'a str>) -> bool {
    let lines: Vec<_> = values.map(parse).collect();
    let is_usual = |line: &&RequestLine<'_>| ["GET", "HEAD", "PUT", "POST", "DELETE"].contains(&line.method);
    lines.iter().flatten().any(|line| line.version.starts_with(|c: char| c.is_ascii_digit()))
        || 2 * lines.iter().flatten().filter(is_usual).count() > lines.len()
}

struct RequestLine<'a> {
    method: &'a str,
    target: &'a str,
    /// Empty in HTTP/0.9, and in logs that leave it out.
    version: &'a str,
}

fn parse(text: &str) -> Option<RequestLine<'_>> {
    let (method, rest) = text.split_once(' ')?;
    let (target, version) = rest.rsplit_once(" HTTP/").or(rest.starts_with('/').then_some((rest, "")))?;
    let target = target.trim();
    let is_method = !method.is_empty() && method.bytes().all(|byte| byte.is_ascii_uppercase());
    (is_method && !target.is_empty()).then_some(RequestLine { method, target, version })
}
