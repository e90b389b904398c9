//! The `OTEL_*` variables that the SDK leaves to its caller, or would misread in silence.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use hyper::Uri;
use opentelemetry_otlp::Protocol;
use opentelemetry_sdk::trace::Sampler;

#[derive(Debug)]
pub(crate) struct Settings {
    pub protocol: Protocol,
    pub is_https: bool,
    /// A PEM file, in place of this machine's authorities.
    pub certificate: Option<String>,
    pub timeout: Duration,
    pub sampler: Sampler,
    /// Of the traces that start in this process.
    pub sampled_share: f64,
    pub service_name: Option<String>,
}

impl Settings {
    /// `None` if no traces are asked for.
    pub fn read(environment: impl Fn(&str) -> Option<String>) -> Result<Option<Self>> {
        let variable =
            |name: &str| environment(name).map(|value| value.trim().to_owned()).filter(|it| !it.is_empty());
        let choice = |name: &str| variable(name).map(|value| value.to_lowercase());
        let of_exporter = |end: &str| {
            let names = [format!("OTEL_EXPORTER_OTLP_TRACES_{end}"), format!("OTEL_EXPORTER_OTLP_{end}")];
            names.into_iter().find_map(|name| variable(&name).map(|value| (name, value)))
        };
        let endpoint = of_exporter("ENDPOINT");
        match choice("OTEL_TRACES_EXPORTER").as_deref() {
            _ if choice("OTEL_SDK_DISABLED").as_deref() == Some("true") => return Ok(None),
            Some("none") => return Ok(None),
            None if endpoint.is_none() => return Ok(None),
            None | Some("otlp") => {}
            Some(other) => bail!("OTEL_TRACES_EXPORTER is `{other}`; use otlp or none"),
        }
        let protocol = match of_exporter("PROTOCOL") {
            Some((_, text)) if text.eq_ignore_ascii_case("http/json") => Protocol::HttpJson,
            Some((name, text)) if !text.eq_ignore_ascii_case("http/protobuf") => {
                bail!(
                    "{name} is `{text}`; use http/protobuf or http/json, which a collector takes on port 4318"
                )
            }
            _ => Protocol::HttpBinary,
        };
        let timeout = of_exporter("TIMEOUT").map(|(name, text)| {
            text.parse().ok().with_context(|| format!("{name} is `{text}`; give whole milliseconds"))
        });
        let (sampler, sampled_share) =
            sampler(choice("OTEL_TRACES_SAMPLER"), variable("OTEL_TRACES_SAMPLER_ARG"))?;
        Ok(Some(Self {
            protocol,
            is_https: endpoint.map_or(Ok(false), |(name, url)| is_https(&name, &url))?,
            certificate: of_exporter("CERTIFICATE").map(|(_, path)| path),
            timeout: Duration::from_millis(timeout.unwrap_or(Ok(10_000))?),
            sampler,
            sampled_share,
            service_name: variable("OTEL_SERVICE_NAME"),
        }))
    }
}

/// The message leaves the URL out, since it may hold a password.
fn is_https(name: &str, url: &str) -> Result<bool> {
    match url.parse::<Uri>().as_ref().map(Uri::scheme_str) {
        Ok(Some("http")) => Ok(false),
        Ok(Some("https")) => Ok(true),
        _ => bail!("{name} is not an http or https URL; write one such as http://localhost:4318"),
    }
}

fn sampler(name: Option<String>, argument: Option<String>) -> Result<(Sampler, f64)> {
    let name = name.as_deref().unwrap_or("parentbased_always_on");
    let share = match (name.strip_prefix("parentbased_").unwrap_or(name), argument) {
        ("always_on", _) | ("traceidratio", None) => 1.0,
        ("always_off", _) => 0.0,
        ("traceidratio", Some(text)) => (text.parse().ok().filter(|share| (0.0..=1.0).contains(share)))
            .with_context(|| format!("OTEL_TRACES_SAMPLER_ARG is `{text}`; give a share from 0 to 1"))?,
        _ => bail!(
            "OTEL_TRACES_SAMPLER is `{name}`; use always_on, always_off or traceidratio, with or without parentbased_ before it"
        ),
    };
    let root = Sampler::TraceIdRatioBased(share);
    Ok((if name.starts_with("parentbased_") { Sampler::ParentBased(Box::new(root)) } else { root }, share))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENDPOINT: &str = "EXPORTER_OTLP_ENDPOINT=http://localhost:4318";

    fn read(variables: &[&str]) -> Result<Option<Settings>> {
        Settings::read(|wanted| {
            let prefix = format!("{}=", wanted.strip_prefix("OTEL_")?);
            variables.iter().find_map(|variable| Some(variable.strip_prefix(&prefix)?.to_owned()))
        })
    }

    #[test]
    fn traces_are_off_unless_they_are_asked_for() {
        let is_on = |variables: &[&str]| read(variables).unwrap().is_some();
        assert!(is_on(&[ENDPOINT]) && is_on(&["TRACES_EXPORTER=otlp"]));
        assert!(
            !is_on(&[]) && !is_on(&["EXPORTER_OTLP_ENDPOINT="]) && !is_on(&["EXPORTER_OTLP_PROTOCOL=grpc"])
        );
        assert!(!is_on(&[ENDPOINT, "SDK_DISABLED=TRUE"]) && !is_on(&[ENDPOINT, "TRACES_EXPORTER=none"]));
        let own =
            read(&[ENDPOINT, "EXPORTER_OTLP_TRACES_ENDPOINT=https://localhost/spans"]).unwrap().unwrap();
        assert!(own.is_https && own.protocol == Protocol::HttpBinary);
    }

    #[test]
    fn a_wrong_variable_is_named() {
        let wrong = [
            "EXPORTER_OTLP_TRACES_ENDPOINT=localhost:4318",
            "EXPORTER_OTLP_PROTOCOL=grpc",
            "EXPORTER_OTLP_TIMEOUT=10s",
            "TRACES_EXPORTER=zipkin",
            "TRACES_SAMPLER=xray",
            "TRACES_SAMPLER_ARG=10",
        ];
        for variable in wrong {
            let message = read(&[variable, ENDPOINT, "TRACES_SAMPLER=traceidratio"]).unwrap_err().to_string();
            assert!(
                message.starts_with(&format!("OTEL_{} ", variable.split('=').next().unwrap())),
                "{message}"
            );
        }
    }
}
