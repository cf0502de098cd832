//! Says who a request is from, and keeps other sites' pages out.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;

use super::problem::Problem;
use crate::config::Role;
use crate::runtime::{Caller, Credentials, Handle, Protocol};

/// The two ends of a connection.
#[derive(Clone, Copy)]
pub struct Ends {
    pub listener: SocketAddr,
    pub peer: SocketAddr,
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn without_port(authority: &str) -> &str {
    authority
        .rsplit_once(':')
        .filter(|(_, port)| !port.contains(']'))
        .map_or(authority, |(host, _)| host)
        .trim_matches(['[', ']'])
}

/// Why a browser that sent this must have been sent by another site.
fn forgery(request: &Request, ends: Ends, known: &[String]) -> Option<String> {
    let (headers, is_known) =
        (request.headers(), |host: &str| known.iter().any(|known| known.eq_ignore_ascii_case(host)));
    let authority = text(headers, header::HOST).unwrap_or("localhost");
    let host = without_port(authority);
    let is_named = known.iter().any(|known| without_port(known).eq_ignore_ascii_case(host));
    let is_unproven_change = !request.method().is_safe()
        && headers.contains_key(header::ORIGIN)
        && !headers.contains_key(header::AUTHORIZATION);
    // Any site can make its own name point at this host.
    if (ends.listener.ip().to_canonical().is_loopback() || is_unproven_change)
        && !(host.parse::<IpAddr>().is_ok() || host.eq_ignore_ascii_case("localhost") || is_named)
    {
        return Some(format!("the host {host:?} is not this gateway's; `http.hosts` would allow it"));
    }
    let origin = text(headers, header::ORIGIN).filter(|_| !request.method().is_safe())?;
    let site = origin.split_once("://").map_or("", |(_, site)| site);
    let is_behind_proxy = is_known(site) && text(headers, "sec-fetch-site").is_none_or(|site| site == "same-origin");
    (!site.eq_ignore_ascii_case(authority) && !is_behind_proxy)
        .then(|| format!("a page from {origin:?} may not change anything; `http.hosts` would allow it"))
}

async fn identify(handle: &Handle, anonymous: Caller, authorization: Option<&str>) -> Option<Caller> {
    // With no users, a proxy's own login is none of our business.
    let Some(authorization) = authorization.filter(|_| !handle.plant().access.users.is_empty()) else {
        return Some(anonymous);
    };
    let (scheme, secret) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return handle.log_in(anonymous, Credentials::Token(secret.trim())).await;
    }
    let pair = base64::engine::general_purpose::STANDARD
        .decode(secret.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let (user, password) = std::str::from_utf8(&pair).ok()?.split_once(':')?;
    handle.log_in(anonymous, Credentials::Password { user, password }).await
}

pub async fn guard(
    State(handle): State<Handle>,
    axum::Extension(ends): axum::Extension<Ends>,
    mut request: Request,
    next: Next,
) -> Response {
    let anonymous = Caller::anonymous(Protocol::Http, ends.listener, Some(ends.peer));
    if let Some(why) = forgery(&request, ends, handle.plant().servers.http.as_ref().map_or(&[], |http| &http.hosts)) {
        crate::runtime::log_refusal(anonymous.peer, &anonymous, &why);
        return Problem::new(StatusCode::FORBIDDEN, why).into_response();
    }
    // The page has a login of its own, and a challenge would bring up the browser's.
    let wants_challenge = !request.headers().contains_key("x-requested-with");
    let unauthorized = |why: String| {
        let mut response = Problem::new(StatusCode::UNAUTHORIZED, why).into_response();
        let challenge = if wants_challenge { "Basic realm=\"gateway\", charset=\"UTF-8\"" } else { "Bearer" };
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        response
    };
    let Some(caller) = identify(&handle, anonymous, text(request.headers(), header::AUTHORIZATION)).await else {
        return unauthorized("the user, password or token is wrong".into());
    };
    let is_operators =
        ["/api/v1/variables", "/api/v1/alarms/"].iter().any(|path| request.uri().path().starts_with(path));
    let needed = match (request.method().is_safe(), is_operators) {
        (true, _) => Role::Viewer,
        (false, true) => Role::Operator,
        (false, false) => Role::Engineer,
    };
    match handle.require(&caller, needed) {
        Err(error) if caller.user.is_none() && !handle.plant().access.users.is_empty() => {
            unauthorized(error.to_string())
        }
        Err(error) => Problem::from(error).into_response(),
        Ok(()) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
    }
}
