//! The HTTP/1.1 server behind every port.

use std::convert::Infallible;
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue, RETRY_AFTER};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::Body;
use crate::connection::Connection;

const MAX_CONNECTIONS: usize = 16_384;
/// Connections beyond the most that are being told so. Further ones are closed unanswered.
const MAX_TURNED_AWAY: usize = 1024;
const TOO_MANY: &[u8] = b"HTTP/1.1 429 Too Many Requests\r\nretry-after: 1\r\nconnection: close\r\n\
    content-length: 21\r\n\r\ntoo many connections\n";
const MAX_HEAD_BYTES: usize = 32 << 10;
/// What a connection reads at once, or holds to write. It bounds the memory of many.
const BUFFER_BYTES: usize = 128 << 10;
/// A burst opens a connection for each request, and one that overflows this queue waits a whole second.
const ACCEPT_QUEUE: u32 = 4096;
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(15);
/// After a failed accept, usually for want of file descriptors, which only time cures.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Needs a tokio runtime.
pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(ACCEPT_QUEUE)
    };
    listen().map_err(|error| io::Error::new(error.kind(), format!("cannot listen on {address}: {error}")))
}

/// Serves until `stop`, then finishes the requests under way. A handler's future is dropped if its client leaves.
pub async fn serve<H, F>(listener: TcpListener, stop: CancellationToken, handler: H)
where
    H: Fn(Request<Incoming>) -> F + Clone + Send + 'static,
    F: Future<Output = Response<Body>> + Send + 'static,
{
    serve_within(MAX_CONNECTIONS, IDLE_TIMEOUT, listener, stop, handler).await;
}

async fn serve_within<H, F>(
    connections: usize,
    idle: Duration,
    listener: TcpListener,
    stop: CancellationToken,
    handler: H,
) where
    H: Fn(Request<Incoming>) -> F + Clone + Send + 'static,
    F: Future<Output = Response<Body>> + Send + 'static,
{
    let open = GracefulShutdown::new();
    let [room, doorstep] = [connections, MAX_TURNED_AWAY].map(|places| Arc::new(Semaphore::new(places)));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(idle);
    http.max_header_size(MAX_HEAD_BYTES).max_buf_size(BUFFER_BYTES);
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let mut stream = match accepted.and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream)) {
            Ok(stream) => Connection::new(stream, idle),
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let Ok(place) = room.clone().try_acquire_owned() else {
            if let Ok(_place) = doorstep.clone().try_acquire_owned() {
                tokio::spawn(
                    async move { (stream.write_all(TOO_MANY).await, stream.shutdown().await, _place) },
                );
            }
            continue;
        };
        let handler = handler.clone();
        let service = service_fn(move |request| handler(request).map(Ok::<_, Infallible>));
        let connection = open.watch(http.serve_connection(TokioIo::new(stream), service));
        tokio::spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!("a connection ended badly: {error}");
            }
            drop(place);
        });
    }
    drop(listener);
    if tokio::time::timeout(DRAIN_TIMEOUT, open.shutdown()).await.is_err() {
        tracing::warn!("stopping with requests still open");
    }
}

/// A reply of one line of plain text.
pub fn text(status: StatusCode, message: impl Display) -> Response<Body> {
    reply(status, "text/plain; charset=utf-8", format!("{message}\n"))
}

/// For what may well work a moment later.
pub fn unavailable(cause: impl Display) -> Response<Body> {
    let mut reply = text(StatusCode::SERVICE_UNAVAILABLE, cause);
    reply.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    reply
}

pub fn empty(status: StatusCode) -> Response<Body> {
    let mut response = Response::new(Body::default());
    *response.status_mut() = status;
    response
}

pub fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Body>) -> Response<Body> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;
    use tokio::net::TcpStream;

    use super::*;

    const GET: &str = "GET / HTTP/1.1\r\nhost: test\r\n";

    fn start(connections: usize, idle: Duration, reply_bytes: usize) -> SocketAddr {
        let listener = bind(([127, 0, 0, 1], 0).into()).unwrap();
        let address = listener.local_addr().unwrap();
        let handler = move |_| async move { Response::new(Body::from(vec![0; reply_bytes])) };
        tokio::spawn(serve_within(connections, idle, listener, CancellationToken::new(), handler));
        address
    }

    async fn send(address: SocketAddr, head: &str) -> (String, TcpStream) {
        let (mut stream, mut start) = (TcpStream::connect(address).await.unwrap(), [0; 12]);
        stream.write_all(format!("{head}\r\n").as_bytes()).await.unwrap();
        stream.read_exact(&mut start).await.unwrap();
        (String::from_utf8_lossy(&start[9..]).into(), stream)
    }

    #[tokio::test]
    async fn a_long_head_many_headers_and_a_connection_too_many_each_get_their_4xx() {
        let address = start(10, IDLE_TIMEOUT, 0);
        assert_eq!(send(address, &format!("{GET}long: {}\r\n", "x".repeat(1 << 20))).await.0, "431");
        assert_eq!(send(address, &format!("{GET}{}", "many: x\r\n".repeat(100))).await.0, "431");
        let address = start(1, IDLE_TIMEOUT, 0);
        let (first, _open) = send(address, GET).await;
        assert_eq!([first, send(address, GET).await.0], ["200", "429"]);
    }

    #[tokio::test]
    async fn a_client_that_sends_nothing_or_reads_nothing_loses_its_place() {
        for reply_bytes in [0, 64 << 20] {
            let address = start(1, Duration::from_millis(200), reply_bytes);
            let _silent = send(address, GET).await;
            let admitted = async { while send(address, GET).await.0 != "200" {} };
            tokio::time::timeout(Duration::from_secs(60), admitted).await.unwrap();
        }
    }
}
