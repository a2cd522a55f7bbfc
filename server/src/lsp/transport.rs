//! JSON-RPC over stdio.
//!
//! tower-lsp's own transport ends at the first malformed message, and waits for more input after
//! `exit`. This one answers the first with an error and reads on, and starts handlers strictly in
//! the order of their messages.

use std::io::{self, BufRead, Read, Write};
use std::sync::LazyLock;
use std::time::Duration;

use futures::{FutureExt, SinkExt, StreamExt, future};
use regex::bytes::{Captures, Regex};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tower_lsp::jsonrpc::{Error, Id, Request, Response};
use tower_lsp::{ClientSocket, LanguageServer, LspService};
use tower_service::Service;

use crate::signals;

const MAX_MESSAGE_BYTES: u64 = 256 << 20;
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// How long requests that are under way at the end of input get to finish.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Orderly,
    /// `exit` with no `shutdown` before it.
    Abrupt,
}

enum Message {
    Request(Request),
    Response(Response),
    /// The process is asked to end.
    Signal,
}

/// `adapt` may change the result of a request, whose method it is given, to what the types cannot hold.
pub async fn serve(
    mut service: LspService<impl LanguageServer>,
    socket: ClientSocket,
    adapt: impl Fn(&str, &mut Value) + Clone + Send + 'static,
) -> Ending {
    let (requests, mut responses) = socket.split();
    tokio::spawn(requests.for_each(|request| async move { send(&request) }));
    let (sender, mut incoming) = mpsc::channel(64);
    let on_signal = sender.downgrade();
    signals::on_first(move || {
        on_signal.upgrade().into_iter().for_each(|it| drop(it.blocking_send(Message::Signal)))
    });
    std::thread::spawn(move || {
        let mut stdin = io::stdin().lock();
        while let Ok(Some(body)) = read_frame(&mut stdin) {
            match parse(&body) {
                Ok(message) => drop(sender.blocking_send(message)),
                Err(response) => send(&response),
            }
        }
    });

    let mut handlers = JoinSet::new();
    let mut ending = Ending::Orderly;
    let mut is_shut_down = false;
    while let Some(message) = incoming.recv().await {
        while handlers.try_join_next().is_some() {}
        let request = match message {
            Message::Request(request) => request,
            Message::Signal => return Ending::Abrupt,
            Message::Response(response) => {
                let _ = responses.send(response).await;
                continue;
            }
        };
        is_shut_down |= request.method() == "shutdown";
        if request.method() == "exit" {
            ending = if is_shut_down { Ending::Orderly } else { Ending::Abrupt };
            break;
        }
        if future::poll_fn(|context| service.poll_ready(context)).await.is_err() {
            break;
        }
        let (method, adapt) = (request.method().to_owned(), adapt.clone());
        let answer = move |response: Result<Option<Response>, _>| {
            if let Ok(Some((id, mut body))) = response.map(|it| it.map(Response::into_parts)) {
                body.iter_mut().for_each(|result| adapt(&method, result));
                send(&Response::from_parts(id, body));
            }
        };
        let mut handler = Box::pin(service.call(request).map(answer));
        if (&mut handler).now_or_never().is_none() {
            handlers.spawn(handler);
        }
    }
    let finished = async { while handlers.join_next().await.is_some() {} };
    let _ = tokio::time::timeout(GRACE, finished).await;
    ending
}

/// The next body, or `None` at the end of input. What is no header is skipped.
fn read_frame(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut length = None;
    let length: u64 = loop {
        let mut line = Vec::new();
        if input.take(MAX_HEADER_BYTES).read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        // After a body that was longer than announced, its tail stands before the next header.
        if let Some((_, value)) = line.rsplit_once("content-length:") {
            length = value.trim().parse().ok().filter(|&length| length <= MAX_MESSAGE_BYTES);
        } else if let (Some(length), "") = (length, line.trim()) {
            break length;
        }
    };
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body)?;
    Ok((body.len() as u64 == length).then_some(body))
}

fn parse(body: &[u8]) -> Result<Message, Response> {
    let mut value: Value = serde_json::from_slice(body)
        .or_else(|_| serde_json::from_str(&as_unicode(body)))
        .map_err(|_| Response::from_error(Id::Null, Error::parse_error()))?;
    let id = serde_json::from_value(value["id"].clone()).unwrap_or(Id::Null);
    let message = match value.as_object_mut() {
        Some(fields) if fields.contains_key("method") => {
            // Clients send `null` or `{}` here, where tower-lsp takes nothing at all.
            if fields["method"] == "shutdown" {
                fields.remove("params");
            }
            serde_json::from_value(value).map(Message::Request)
        }
        _ => serde_json::from_value(value).map(Message::Response),
    };
    message.map_err(|_| Response::from_error(id, Error::invalid_request()))
}

/// A buffer may hold half a surrogate pair or stray bytes. Each becomes a character of its own length,
/// so that positions hold.
fn as_unicode(body: &[u8]) -> String {
    static BROKEN: LazyLock<Regex> = LazyLock::new(|| {
        let pair = r"\\ud[89ab]..\\ud[c-f]..";
        Regex::new(&format!(r"(?is-u)\\\\|{pair}|(\\ud[89a-f]..|\xed[\xa0-\xbf].)"))
            .expect("the pattern is well-formed")
    });
    let mended = BROKEN.replace_all(body, |found: &Captures| match found.get(1) {
        Some(_) => "\u{fffd}".into(),
        None => found[0].to_vec(),
    });
    mended.utf8_chunks().map(|it| it.valid().to_owned() + &"?".repeat(it.invalid().len())).collect()
}

fn send(message: &impl Serialize) {
    let Ok(body) = serde_json::to_string(message) else { return };
    let frame = format!("Content-Length: {}\r\n\r\n{body}", body.len());
    let mut stdout = io::stdout().lock();
    // A client that has gone closes the input too, which ends the server.
    let _ = stdout.write_all(frame.as_bytes()).and_then(|()| stdout.flush());
}
