//! An HTTP/1.1 client that keeps its connections. hyper-util's does the same at a higher cost a request.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{HOST, HeaderValue};
use hyper::http::uri::{Authority, PathAndQuery, Scheme};
use hyper::{Request, Response, Uri, rt};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tower_service::Service;

use crate::Body;

type Fault = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum SendError {
    /// Nothing was sent.
    #[error("cannot connect")]
    Connect(#[source] Fault),
    #[error(transparent)]
    Exchange(#[from] hyper::Error),
}

#[derive(Clone, Copy, Debug)]
pub struct Keep {
    /// An idle connection is closed after half of this at the soonest, and all of it at the latest. Keep it below the
    /// server's own limit, so that no request goes out on a connection that is being closed.
    pub idle: Duration,
    pub idle_per_address: usize,
}

/// Opens a connection whenever none is idle, so its callers bound their number. Clones share the connections.
#[derive(Clone, Debug)]
pub struct Pool<C> {
    connector: C,
    keep: Keep,
    servers: Arc<Mutex<Servers>>,
}

#[derive(Debug, Default)]
struct Servers {
    /// Those of HTTP, and those of HTTPS.
    by_address: [HashMap<Box<str>, Server>; 2],
    is_swept: bool,
}

#[derive(Debug, Default)]
struct Server {
    /// The last one used is on top, so that those which a burst left over are not needed again.
    idle: Vec<Link>,
    /// How many at the bottom have lain there since the last sweep.
    untouched: usize,
    /// Requests that are opening a connection, and would as soon take one that comes free.
    connecting: VecDeque<oneshot::Sender<Link>>,
}

#[derive(Debug)]
struct Link {
    sender: SendRequest<Body>,
    host: HeaderValue,
}

#[derive(Clone)]
struct Target {
    scheme: Scheme,
    address: Authority,
}

impl Target {
    /// Leaves the path and the query, which is what a request line holds.
    fn take_from(uri: &mut Uri) -> Option<Self> {
        let parts = std::mem::take(uri).into_parts();
        *uri = parts.path_and_query.unwrap_or_else(|| PathAndQuery::from_static("/")).into();
        Some(Self { scheme: parts.scheme?, address: parts.authority? })
    }

    fn is_https(&self) -> bool {
        self.scheme == Scheme::HTTPS
    }

    fn host_header(&self) -> Result<HeaderValue, Fault> {
        let usual_port = if self.is_https() { 443 } else { 80 };
        Ok(match self.address.port_u16().filter(|port| *port != usual_port) {
            Some(port) => format!("{}:{port}", self.address.host()).try_into()?,
            None => self.address.host().try_into()?,
        })
    }
}

impl Servers {
    fn with<T>(&mut self, target: &Target, act: impl FnOnce(&mut Server) -> T) -> T {
        let (known, address) =
            (&mut self.by_address[usize::from(target.is_https())], target.address.as_str());
        match known.get_mut(address) {
            Some(server) => act(server),
            None => act(known.entry(address.into()).or_default()),
        }
    }

    fn sweep(&mut self) {
        self.by_address.iter_mut().for_each(|known| known.retain(|_, server| server.sweep()));
    }
}

impl Server {
    /// An idle connection, or else where the next one will come.
    fn take(&mut self) -> Result<Link, oneshot::Receiver<Link>> {
        let link = self.idle.pop();
        self.untouched = self.untouched.min(self.idle.len());
        link.ok_or_else(|| {
            while self.connecting.pop_front_if(|waiter| waiter.is_closed()).is_some() {}
            let (waiter, freed) = oneshot::channel();
            self.connecting.push_back(waiter);
            freed
        })
    }

    fn put_back(&mut self, mut link: Link, keep: Keep) {
        while let Some(waiter) = self.connecting.pop_front() {
            let Err(unwanted) = waiter.send(link) else { return };
            link = unwanted;
        }
        if self.idle.len() < keep.idle_per_address {
            self.idle.push(link);
        }
    }

    /// Whether anything is left.
    fn sweep(&mut self) -> bool {
        self.idle.drain(..self.untouched);
        self.untouched = self.idle.len();
        self.connecting.retain(|waiter| !waiter.is_closed());
        !self.idle.is_empty() || !self.connecting.is_empty()
    }
}

impl<C> Pool<C>
where
    C: Service<Uri, Response: rt::Read + rt::Write + Send + Unpin, Error: Into<Fault>, Future: Send>,
    C: Clone + Send + Sync + 'static,
{
    pub fn new(connector: C, keep: Keep) -> Self {
        Self { connector, keep, servers: Arc::default() }
    }

    /// The request's URI names the server. Dropping the future, or a body that is not all here, closes the connection.
    pub async fn request(&self, mut request: Request<Body>) -> Result<Response<Incoming>, SendError> {
        let target = Target::take_from(request.uri_mut())
            .ok_or_else(|| SendError::Connect("the URL names no server".into()))?;
        loop {
            let idle = self.servers.lock().with(&target, Server::take);
            let (mut link, is_new) = match idle {
                Ok(link) => (link, false),
                Err(freed) => Box::pin(self.first_of(freed, &target)).await.map_err(SendError::Connect)?,
            };
            request.headers_mut().entry(HOST).or_insert_with(|| link.host.clone());
            match link.sender.try_send_request(request).await {
                Ok(reply) => {
                    self.keep_when_idle(target, link);
                    return Ok(reply);
                }
                // The server has closed this one while it was idle.
                Err(mut error) => match error.take_message().filter(|_| !is_new) {
                    Some(unsent) => request = unsent,
                    None => return Err(error.into_error().into()),
                },
            }
        }
    }

    /// A connection that comes free, or a new one if that is sooner, and whether it is new. A lost SYN or a
    /// handshake can take long.
    async fn first_of(&self, freed: oneshot::Receiver<Link>, target: &Target) -> Result<(Link, bool), Fault> {
        self.start_sweeping();
        let mut new = Box::pin(Self::connect(self.connector.clone(), target.clone()));
        tokio::select! {
            biased;
            Ok(link) = freed => {
                let (pool, target) = (self.clone(), target.clone());
                let keep_new = async move { new.await.map(|link| pool.keep_when_idle(target, link)) };
                tokio::spawn(tokio::time::timeout(self.keep.idle, keep_new));
                Ok((link, false))
            }
            link = &mut new => Ok((link?, true)),
        }
    }

    fn start_sweeping(&self) {
        if !std::mem::replace(&mut self.servers.lock().is_swept, true) {
            let (servers, period) = (Arc::downgrade(&self.servers), self.keep.idle / 2);
            tokio::spawn(async move {
                while servers.upgrade().map(|servers| servers.lock().sweep()).is_some() {
                    tokio::time::sleep(period).await;
                }
            });
        }
    }

    async fn connect(mut connector: C, target: Target) -> Result<Link, Fault> {
        let uri = Uri::builder().scheme(target.scheme.clone()).authority(target.address.clone());
        let uri = uri.path_and_query("/").build()?;
        poll_fn(|context| connector.poll_ready(context)).await.map_err(Into::into)?;
        let stream = connector.call(uri).await.map_err(Into::into)?;
        let (sender, connection) = http1::handshake(stream).await?;
        // Its error reaches whoever waits for the reply or reads the body.
        tokio::spawn(connection);
        Ok(Link { sender, host: target.host_header()? })
    }

    fn keep_when_idle(&self, target: Target, mut link: Link) {
        // A short reply has come whole with its head.
        if link.sender.is_ready() {
            return self.servers.lock().with(&target, |server| server.put_back(link, self.keep));
        }
        let (servers, keep) = (self.servers.clone(), self.keep);
        tokio::spawn(async move {
            if link.sender.ready().await.is_ok() {
                servers.lock().with(&target, |server| server.put_back(link, keep));
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;
    use hyper_util::client::legacy::connect::HttpConnector;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(60);

    struct Rig {
        pool: Pool<HttpConnector>,
        listener: TcpListener,
    }

    impl Rig {
        async fn new(idle: Duration) -> Self {
            let pool = Pool::new(HttpConnector::new(), Keep { idle, idle_per_address: 1 });
            Self { pool, listener: TcpListener::bind("127.0.0.1:0").await.unwrap() }
        }

        /// Answers on `open`, or else on a new connection. Gives the request's head.
        async fn exchange(&self, open: Option<TcpStream>, reply_bytes: usize) -> (String, TcpStream) {
            let request = Request::get(format!("http://{}/a?b", self.listener.local_addr().unwrap()));
            let ask = async {
                let reply = self.pool.request(request.body(Body::default()).unwrap()).await.unwrap();
                assert_eq!(reply.collect().await.unwrap().to_bytes().len(), reply_bytes);
            };
            let answer = async {
                let mut stream = match open {
                    Some(stream) => stream,
                    None => self.listener.accept().await.unwrap().0,
                };
                let mut head = String::new();
                while !head.ends_with("\r\n\r\n") {
                    head.push(stream.read_u8().await.unwrap().into());
                }
                let reply = format!("HTTP/1.1 200 OK\r\ncontent-length: {reply_bytes}\r\n\r\n");
                stream.write_all((reply + &"x".repeat(reply_bytes)).as_bytes()).await.unwrap();
                (head, stream)
            };
            let both = async { tokio::join!(ask, answer).1 };
            tokio::time::timeout(PATIENCE, both).await.expect("it came the other way")
        }

        async fn until(&self, is_so: impl Fn(&Server) -> bool) {
            let wait = async {
                while !self.pool.servers.lock().by_address[0].values().any(&is_so) {
                    tokio::task::yield_now().await;
                }
            };
            tokio::time::timeout(PATIENCE, wait).await.unwrap();
        }
    }

    #[tokio::test]
    async fn a_connection_serves_again_after_a_short_or_a_long_reply_until_the_server_closes_it() {
        let rig = Rig::new(Duration::from_secs(600)).await;
        let (head, stream) = rig.exchange(None, 1).await;
        assert_eq!(
            head,
            format!("GET /a?b HTTP/1.1\r\nhost: {}\r\n\r\n", rig.listener.local_addr().unwrap())
        );
        rig.until(|server| server.idle.len() == 1).await;
        let (_, stream) = rig.exchange(Some(stream), 1 << 20).await;
        rig.until(|server| server.idle.len() == 1).await;
        drop(rig.exchange(Some(stream), 0).await);
        rig.until(|server| server.idle[0].sender.is_closed()).await;
        rig.exchange(None, 1).await;
    }

    #[tokio::test]
    async fn a_request_that_is_still_connecting_takes_a_connection_that_comes_free() {
        let rig = Rig::new(Duration::from_secs(600)).await;
        let (_, stream) = rig.exchange(None, 1).await;
        let mut url = format!("http://{}/", rig.listener.local_addr().unwrap()).parse().unwrap();
        let target = Target::take_from(&mut url).unwrap();
        let in_use = rig.pool.servers.lock().with(&target, Server::take).unwrap();
        // Polled second, so the request has begun to connect, and has not yet heard of the outcome.
        let free = async { rig.pool.keep_when_idle(target, in_use) };
        tokio::join!(biased; rig.exchange(Some(stream), 1), free);
    }

    #[tokio::test]
    async fn an_idle_connection_is_closed_and_its_server_forgotten() {
        let rig = Rig::new(Duration::from_millis(20)).await;
        let (_, mut stream) = rig.exchange(None, 1).await;
        assert_eq!(stream.read(&mut [0]).await.unwrap(), 0);
        assert!(rig.pool.servers.lock().by_address[0].is_empty());
    }

    #[test]
    fn the_host_header_leaves_out_the_schemes_own_port() {
        for (url, host) in [("http://h:80/", "h"), ("https://h:443/", "h"), ("https://[::1]:80/", "[::1]:80")]
        {
            assert_eq!(Target::take_from(&mut url.parse().unwrap()).unwrap().host_header().unwrap(), host);
        }
    }
}
