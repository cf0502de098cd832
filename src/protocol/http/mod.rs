//! REST, health checks, metrics and the live page.

mod alarms;
mod answers;
mod clients;
mod code;
mod control;
mod devices;
mod forces;
mod graph;
mod guard;
mod history;
mod journal;
mod metrics;
mod overview;
mod owners;
mod page;
mod problem;
mod status;
mod stream;
mod variables;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, Request};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use axum::routing::{get, post, put};
use axum::{Json, Router};
use hyper::service::Service;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use utoipa::OpenApi;

use crate::limits;
use crate::protocol::listener;
use crate::runtime::{Handle, Protocol};
use problem::Problem;

const IDLE: Duration = Duration::from_secs(120);

#[derive(OpenApi)]
#[openapi(
    info(title = "gateway", description = "The variables and the state of a running plant."),
    paths(
        variables::list,
        overview::groups,
        overview::causes,
        owners::owners,
        code::list_code,
        code::read_code,
        clients::clients,
        variables::read,
        variables::write,
        variables::write_many,
        status::status,
        control::stop,
        control::start,
        control::reload,
        forces::list_forces,
        forces::force,
        forces::release,
        history::history,
        alarms::list_alarms,
        alarms::read_alarm,
        alarms::acknowledge,
        alarms::shelve,
        alarms::unshelve,
        alarms::comment,
        journal::journal,
        graph::graph,
        stream::stream,
        page::session,
        page::map,
        devices::devices,
        status::health,
        status::liveness,
        status::readiness,
        metrics::metrics
    )
)]
struct Api;

fn router(handle: Handle) -> Router {
    Router::new()
        .route("/metrics", get(metrics::metrics))
        .route("/api/v1/groups", get(overview::groups))
        .route("/api/v1/causes", get(overview::causes))
        .route("/api/v1/owners", get(owners::owners))
        .route("/api/v1/code", get(code::list_code))
        .route("/api/v1/code/{name}", get(code::read_code))
        .route("/api/v1/clients", get(clients::clients))
        .route("/api/v1/variables", get(variables::list).patch(variables::write_many))
        .route("/api/v1/variables/{name}", get(variables::read).put(variables::write))
        .route("/api/v1/devices", get(devices::devices))
        .route("/api/v1/forces", get(forces::list_forces))
        .route("/api/v1/forces/{name}", put(forces::force).delete(forces::release))
        .route("/api/v1/history/{name}", get(history::history))
        .route("/api/v1/alarms", get(alarms::list_alarms))
        .route("/api/v1/alarms/{name}", get(alarms::read_alarm))
        .route("/api/v1/alarms/{name}/ack", post(alarms::acknowledge))
        .route("/api/v1/alarms/{name}/shelve", post(alarms::shelve))
        .route("/api/v1/alarms/{name}/unshelve", post(alarms::unshelve))
        .route("/api/v1/alarms/{name}/comment", post(alarms::comment))
        .route("/api/v1/alarm-journal", get(journal::journal))
        .route("/api/v1/reload", post(control::reload))
        .route("/api/v1/graph", get(graph::graph))
        .route("/api/v1/stream", get(stream::stream))
        .route("/api/v1/session", get(page::session))
        .route("/api/v1/map.csv", get(page::map))
        .route("/api/v1/stop", post(control::stop))
        .route("/api/v1/start", post(control::start))
        .route("/api/v1/status", get(status::status))
        .route("/api/v1/openapi.json", get(async || Json(Api::openapi())))
        .route_layer(axum::middleware::from_fn_with_state(handle.clone(), guard::guard))
        .route("/", get(page::index))
        .route("/web/{*path}", get(page::file))
        .route("/healthz", get(status::health))
        .route("/livez", get(status::liveness))
        .route("/readyz", get(status::readiness))
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "no such route; /api/v1/openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method")
        })
        .layer(axum::middleware::from_fn(check_size))
        .layer(axum::middleware::from_fn_with_state(Arc::default(), answers::bound))
        .layer(DefaultBodyLimit::max(limits::HTTP_BODY_BYTES))
        .with_state(handle)
}

async fn check_size(request: Request, next: Next) -> Result<Response, Problem> {
    crate::failpoint::pass("http");
    let line = request.method().as_str().len() + request.uri().to_string().len() + "  HTTP/1.1\r\n".len();
    let headers = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len());
    if line + headers.sum::<usize>() + "\r\n".len() > limits::HTTP_HEADER_BYTES {
        let why = format!("the request line and the headers may have {} KiB", limits::HTTP_HEADER_BYTES >> 10);
        return Err(Problem::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, why));
    }
    Ok(next.run(request).await)
}

pub async fn serve(listener: TcpListener, address: SocketAddr, tls: Option<TlsAcceptor>, handle: Handle) {
    let metrics = handle.metrics().server(Protocol::Http);
    let routes = TowerToHyperService::new(router(handle));
    let connect = |stream, peer, activity: listener::Activity| {
        let (routes, metrics, tls) = (routes.clone(), metrics.clone(), tls.clone());
        let service = hyper::service::service_fn(move |mut request: hyper::Request<_>| {
            activity.note();
            request.extensions_mut().insert(activity.clone());
            request.extensions_mut().insert(guard::Ends { listener: address, peer });
            let (response, metrics) = (routes.call(request), metrics.clone());
            async move {
                response.await.inspect(|response| {
                    metrics.requests.inc();
                    metrics.errors.inc_by((response.status().as_u16() >= 400).into());
                })
            }
        });
        async move {
            let mut http = hyper::server::conn::http1::Builder::new();
            // It is only roughly kept to, so `check_size` has the last word.
            http.max_buf_size(2 * limits::HTTP_HEADER_BYTES);
            let served = match tls {
                None => http.serve_connection(TokioIo::new(stream), service).await,
                Some(tls) => match tls.accept(stream).await {
                    Ok(stream) => http.serve_connection(TokioIo::new(stream), service).await,
                    Err(error) => return tracing::debug!(%peer, %error, "TLS handshake failed"),
                },
            };
            if let Err(error) = served {
                tracing::debug!(%peer, %error, "HTTP connection closed");
            }
        }
    };
    listener::serve(&listener, IDLE, &metrics, connect).await;
}
