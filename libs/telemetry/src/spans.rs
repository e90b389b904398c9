//! The hooks: around a scheduled request, a call that goes out, and a request that comes in.
//!
//! The stages inside a role are not instrumented. Their spans are drawn afterwards, from the times in the reply.

use std::borrow::Cow;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use futures_util::FutureExt as _;
use futures_util::future::Either;
use hyper::{HeaderMap, Method, Request, Response};
use opentelemetry::context::FutureExt;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanBuilder, SpanKind, Status, TraceContextExt};
use opentelemetry::{Context, KeyValue};
use opentelemetry_http::{HeaderExtractor, HeaderInjector};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use sojourn_stats::{Ending, Served, Tier};
use sojourn_wire::{clock, headers, with_causes};

use crate::export::{SPANS_MADE, TRACING, Tracing};
use crate::{Role, attributes};

/// A generator's span of one request, from when it was due to its last byte. Times are as [`clock::now`] gives them.
pub struct Trace(Option<Span>);

impl Trace {
    pub fn begin(method: &'static str, due: Duration, is_warmup: bool) -> Self {
        Self(TRACING.get().map(|tracing| {
            let span = Span::of_role(tracing, &Context::new(), "request", SpanKind::Internal, due);
            span.set(|| {
                [KeyValue::new(attributes::METHOD, method), KeyValue::new(attributes::WARMUP, is_warmup)]
            });
            span
        }))
    }

    /// Each [`call`] that `work` makes belongs to this trace.
    pub fn over<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        match &self.0 {
            None => Either::Left(work),
            Some(span) => Either::Right(work.with_context(span.context.clone())),
        }
    }

    pub fn end(self, done: Duration, ending: Ending, served: Option<&Served>) {
        if let Some(span) = self.0.filter(Span::is_recording) {
            span.describe(ending == Ending::Ok, served);
            span.end(done, (ending != Ending::Ok).then(|| ending.to_string()));
        }
    }
}

/// Sends a request with the trace's context. The span ends at the head of the reply.
pub fn call<B, R, E: std::error::Error, F: Future<Output = Result<Response<R>, E>>>(
    mut request: Request<B>,
    send: impl FnOnce(Request<B>) -> F,
) -> impl Future<Output = F::Output> {
    let span = TRACING.get().and_then(|tracing| Span::of_call(tracing, &mut request));
    send(request).inspect(|reply| {
        let Some(span) = span.filter(Span::is_recording) else { return };
        span.set(|| reply.iter().map(status));
        let fault = match reply {
            Ok(reply) => reply.status().is_server_error().then(|| reply.status().to_string()),
            Err(error) => Some(with_causes(error)),
        };
        span.end(clock::now(), fault);
    })
}

/// Answers a request within its trace. `handle` finds this span's context in the headers, to pass on.
pub fn answer<B, R, F: Future<Output = Response<R>>>(
    mut request: Request<B>,
    handle: impl FnOnce(Request<B>) -> F,
) -> impl Future<Output = Response<R>> {
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    let span = TRACING.get().and_then(|tracing| Span::of_answer(tracing, &mut request));
    handle(request).inspect(move |reply| {
        let Some(span) = span.filter(Span::is_recording) else { return };
        let (now, served) = (clock::now(), headers::served(reply.headers()));
        span.set(|| [status(reply)]);
        // A key that is absent, or unchanged, was served too.
        span.describe(
            !reply.status().is_server_error() && (served.is_some() || reply.status().is_success()),
            served.as_ref(),
        );
        served.iter().for_each(|served| span.draw_stages(served, is_read, now));
        span.end(now, reply.status().is_server_error().then(|| reply.status().to_string()));
    })
}

/// The headers that carry a trace on, for a request that is made anew.
pub fn context_in(headers: &HeaderMap) -> HeaderMap {
    let carried = headers.iter().filter(|(name, _)| matches!(name.as_str(), "traceparent" | "tracestate"));
    carried.map(|(name, value)| (name.clone(), value.clone())).collect()
}

fn status<R>(reply: &Response<R>) -> KeyValue {
    KeyValue::new(attributes::STATUS, i64::from(reply.status().as_u16()))
}

/// A span's name must not be of a client's choosing.
fn name_of(method: &Method) -> &'static str {
    ["GET", "HEAD", "PUT", "POST", "DELETE"].into_iter().find(|known| method == known).unwrap_or("HTTP")
}

fn parent_in(headers: &HeaderMap) -> Context {
    TraceContextPropagator::new().extract_with_context(&Context::new(), &HeaderExtractor(headers))
}

/// One that is dropped, because its request was cancelled, ends there and then.
struct Span {
    tracing: &'static Tracing,
    context: Context,
    start: Duration,
}

impl Span {
    fn start(
        tracing: &'static Tracing,
        parent: &Context,
        name: Cow<'static, str>,
        kind: SpanKind,
        start: Duration,
    ) -> Self {
        let builder =
            SpanBuilder::from_name(name).with_kind(kind).with_start_time(SystemTime::UNIX_EPOCH + start);
        let context = Context::new().with_span(builder.start_with_context(&tracing.tracer, parent));
        let span = Self { tracing, context, start };
        if span.is_recording() {
            SPANS_MADE.fetch_add(1, Ordering::Relaxed);
        }
        span
    }

    fn of_role(
        tracing: &'static Tracing,
        parent: &Context,
        name: &'static str,
        kind: SpanKind,
        start: Duration,
    ) -> Self {
        let span = Self::start(tracing, parent, name.into(), kind, start);
        span.set(|| [KeyValue::new(attributes::ROLE, tracing.role.name())]);
        span.set(|| {
            (!parent.has_active_span())
                .then(|| KeyValue::new(attributes::SAMPLED_SHARE, tracing.sampled_share))
        });
        span
    }

    /// `None` for a call outside any trace, such as a preload's.
    fn of_call<B>(tracing: &'static Tracing, request: &mut Request<B>) -> Option<Self> {
        let parent =
            [Context::current(), parent_in(request.headers())].into_iter().find(Context::has_active_span)?;
        let span =
            Self::start(tracing, &parent, name_of(request.method()).into(), SpanKind::Client, clock::now());
        let uri = request.uri();
        span.set(|| uri.host().map(|host| KeyValue::new(attributes::SERVER_ADDRESS, host.to_owned())));
        span.set(|| uri.port_u16().map(|port| KeyValue::new(attributes::SERVER_PORT, i64::from(port))));
        span.enter(request);
        Some(span)
    }

    /// A node starts no trace: most of what reaches it outside one is repair and rebalancing.
    fn of_answer<B>(tracing: &'static Tracing, request: &mut Request<B>) -> Option<Self> {
        let (parent, name) = (parent_in(request.headers()), name_of(request.method()));
        if tracing.role == Role::Node && !parent.has_active_span() {
            return None;
        }
        let span = Self::of_role(tracing, &parent, name, SpanKind::Server, clock::now());
        span.set(|| {
            request.headers().get(headers::FORWARDED).map(|_| KeyValue::new(attributes::FORWARDED, true))
        });
        span.enter(request);
        Some(span)
    }

    /// Describes the request, and becomes the parent of whoever gets it next.
    fn enter<B>(&self, request: &mut Request<B>) {
        self.set(|| {
            let path = KeyValue::new(attributes::PATH, request.uri().path().to_owned());
            [KeyValue::new(attributes::METHOD, name_of(request.method())), path]
        });
        let headers = request.headers_mut();
        TraceContextPropagator::new().inject_context(&self.context, &mut HeaderInjector(headers));
        if headers.get("tracestate").is_some_and(|state| state.is_empty()) {
            headers.remove("tracestate");
        }
    }

    fn is_recording(&self) -> bool {
        self.context.span().is_recording()
    }

    fn set<I: IntoIterator<Item = KeyValue>>(&self, attributes: impl FnOnce() -> I) {
        if self.is_recording() {
            self.context.span().set_attributes(attributes());
        }
    }

    fn describe(&self, ok: bool, served: Option<&Served>) {
        self.set(|| [KeyValue::new(attributes::OK, ok)]);
        let Some(served) = served else { return };
        self.set(|| {
            [
                KeyValue::new(attributes::NODE, i64::from(served.node.0)),
                KeyValue::new(attributes::TIER, served.tier.name()),
                KeyValue::new(attributes::BACKLOG, served.backlog.as_secs_f64()),
                KeyValue::new(attributes::DISK_QUEUE, served.wait.as_secs_f64()),
                KeyValue::new(attributes::SERVICE, served.service.as_secs_f64()),
            ]
        });
    }

    /// A backlog is put at the start, and a node's queue and service at the end. Their lengths are measured.
    fn draw_stages(&self, served: &Served, is_read: bool, end: Duration) {
        let draw = |name: Cow<'static, str>, from: Duration, to: Duration| {
            if from < to {
                Self::start(self.tracing, &self.context, name, SpanKind::Internal, from).end(to, None);
            }
        };
        let before = |time: Duration, length| time.saturating_sub(length).max(self.start);
        match self.tracing.role {
            Role::AccessPoint => draw("backlog".into(), self.start, end.min(self.start + served.backlog)),
            Role::Node if served.tier != Tier::Memory => {
                let taken_up = before(end, served.service);
                draw("disk queue".into(), before(taken_up, served.wait), taken_up);
                draw(
                    format!("{} {}", served.tier.name(), if is_read { "read" } else { "write" }).into(),
                    taken_up,
                    end,
                );
            }
            Role::Node | Role::Generator => {}
        }
    }

    fn end(self, time: Duration, fault: Option<String>) {
        let span = self.context.span();
        fault.into_iter().for_each(|fault| span.set_status(Status::error(fault)));
        span.end_with_timestamp(SystemTime::UNIX_EPOCH + time);
    }
}
