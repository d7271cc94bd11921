//! `/metrics` and `/healthz`. A slow or greedy caller must cost the relay nothing.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use crate::telemetry::metrics;

/// Gives the text of `/metrics`.
pub type Scrape = Arc<dyn Fn() -> String + Send + Sync>;

const MAX_CONNECTIONS: usize = 32;
const MAX_HEADER_BYTES: usize = 16 * 1024;
/// For the whole of a connection, which carries one request. Prometheus waits as long by default.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// Answers requests until it is dropped.
pub async fn serve(listener: TcpListener, scrape: Scrape) {
    let mut callers: Vec<JoinHandle<()>> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            continue;
        };
        callers.retain(|caller| !caller.is_finished());
        // The oldest makes way, so that idle connections cannot starve a health check.
        if callers.len() >= MAX_CONNECTIONS {
            let oldest = callers.remove(0);
            oldest.abort();
            let _ = oldest.await;
        }
        callers.push(tokio::spawn(converse(stream, scrape.clone())));
    }
}

async fn converse(stream: TcpStream, scrape: Scrape) {
    let service = service_fn(|request| {
        let response = answer(request.method(), request.uri().path(), &scrape);
        std::future::ready(Ok::<_, Infallible>(response))
    });
    let connection = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(MAX_HEADER_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    if let Ok(Err(error)) = tokio::time::timeout(PATIENCE, connection).await {
        tracing::debug!("an HTTP request failed: {error}");
    }
}

fn answer(method: &Method, path: &str, scrape: &Scrape) -> Response<Full<Bytes>> {
    const PLAIN: &str = "text/plain; charset=utf-8";
    const HINT: &str = "fbaudit answers GET /metrics and GET /healthz\n";
    let reads = matches!(*method, Method::GET | Method::HEAD);
    let (status, content_type, body) = match path {
        _ if !reads => (StatusCode::METHOD_NOT_ALLOWED, PLAIN, HINT.into()),
        "/metrics" => (StatusCode::OK, metrics::CONTENT_TYPE, scrape()),
        "/healthz" => (StatusCode::OK, PLAIN, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, PLAIN, HINT.into()),
    };
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    async fn start() -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(
            listener,
            Arc::new(|| metrics::Metrics::new().render(Vec::new())),
        ));
        address
    }

    async fn ask(address: SocketAddr, request: &str) -> String {
        let mut stream = TcpStream::connect(address).await.unwrap();
        // A request that is refused halfway may be reset before all of it is sent.
        let _ = stream.write_all(request.as_bytes()).await;
        let mut reply = Vec::new();
        let _ = stream.read_to_end(&mut reply).await;
        String::from_utf8(reply).unwrap()
    }

    #[tokio::test]
    async fn each_request_gets_its_status() {
        let address = start().await;
        for (request, status, body) in [
            ("GET /healthz", "200", "\r\n\r\nok\n"),
            ("HEAD /healthz", "200", "content-length: 3"),
            ("GET /metrics?x=1", "200", "fbaudit_lost_records_total 0"),
            ("GET /", "404", "/metrics"),
            ("POST /metrics", "405", "allow: GET, HEAD"),
            ("\x01\x02", "400", ""),
        ] {
            let reply = ask(address, &format!("{request} HTTP/1.1\r\n\r\n")).await;
            assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
            assert!(reply.contains(body), "{reply}");
        }
    }

    #[tokio::test]
    async fn an_oversized_header_is_refused() {
        let padding = "x".repeat(4 * MAX_HEADER_BYTES);
        let request = format!("GET /healthz HTTP/1.1\r\nx: {padding}\r\n\r\n");
        let reply = ask(start().await, &request).await;
        assert!(reply.starts_with("HTTP/1.1 431"), "{reply}");
    }

    #[tokio::test]
    async fn idle_callers_make_way_for_a_health_check() {
        let address = start().await;
        let mut idle = Vec::new();
        for _ in 0..MAX_CONNECTIONS {
            idle.push(TcpStream::connect(address).await.unwrap());
        }
        let reply = ask(address, "GET /healthz HTTP/1.0\r\n\r\n").await;
        assert!(reply.ends_with("ok\n"), "{reply}");
        assert_eq!(idle[0].read(&mut [0]).await.unwrap(), 0);
        let request = b"GET /healthz HTTP/1.0\r\n\r\n";
        idle[1].write_all(request).await.unwrap();
        assert_eq!(idle[1].read(&mut [0]).await.unwrap(), 1);
    }

    #[tokio::test]
    async fn a_request_that_never_ends_is_dropped() {
        assert_eq!(ask(start().await, "GET /healthz HTT").await, "");
    }
}
