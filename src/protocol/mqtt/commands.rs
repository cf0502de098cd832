//! Takes the writes of the broker's clients to the one door, in the order in which they came.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;

use crate::config::Role;
use crate::limits;
use crate::runtime::{Caller, Handle, Write, WriteError, log_refusal};
use crate::value::json::{self, Spelling};

/// One that has waited longer, as behind writes to a dead device, may no longer be wanted.
const PATIENCE: Duration = Duration::from_secs(10);
/// What one counts as, besides its text.
const COMMAND_BYTES: usize = 1 << 10;
const QUEUED_VERDICTS: usize = 256;

pub struct Command {
    pub name: String,
    /// As in REST, or why the message has none.
    pub value: Result<Value, String>,
}

/// With the name of the variable.
pub type Verdict = (String, Result<(), String>);

pub struct Commands {
    queue: mpsc::UnboundedSender<Message>,
    /// In bytes. It is what bounds the queue.
    room: Arc<Semaphore>,
    pub verdicts: mpsc::Receiver<Verdict>,
}

struct Message {
    commands: Vec<Command>,
    since: Instant,
    _room: OwnedSemaphorePermit,
}

impl Commands {
    /// `main` is the runtime for what waits on the disk or on a device.
    pub fn start(handle: Handle, main: &tokio::runtime::Handle) -> Self {
        let (queue, mut waiting) = mpsc::unbounded_channel::<Message>();
        let (judged, verdicts) = mpsc::channel(QUEUED_VERDICTS);
        main.spawn(async move {
            while let Some(message) = waiting.recv().await {
                let is_late = message.since.elapsed() >= PATIENCE;
                for Command { name, value } in message.commands {
                    let value = if is_late { Err("it has waited too long".to_owned()) } else { value };
                    let verdict = carry_out(&handle, &name, value).await;
                    _ = judged.send((name, verdict)).await;
                }
            }
        });
        Self { queue, room: Semaphore::new(limits::QUEUED_MQTT_COMMAND_BYTES).into(), verdicts }
    }

    /// Takes all the commands of a message of so many `bytes`, or else refuses them all.
    pub fn push(&self, commands: Vec<Command>, bytes: usize) -> Vec<Verdict> {
        if commands.is_empty() {
            return Vec::new();
        }
        let cost = u32::try_from(bytes + commands.len() * COMMAND_BYTES).unwrap_or(u32::MAX);
        let Ok(room) = self.room.clone().try_acquire_many_owned(cost) else {
            log_refusal(None, &"mqtt", "a whole message of commands, since too many are waiting");
            return commands.into_iter().map(|command| (command.name, Err(WriteError::Busy.to_string()))).collect();
        };
        _ = self.queue.send(Message { commands, since: Instant::now(), _room: room });
        Vec::new()
    }
}

async fn carry_out(handle: &Handle, name: &str, value: Result<Value, String>) -> Result<(), String> {
    let (caller, plant) = (Caller::mqtt(), handle.plant());
    handle.require(&caller, Role::Operator).map_err(|error| error.to_string())?;
    let write = async {
        let part = plant.variables.part(name).ok_or("there is no such variable")?;
        handle.check_writable(&caller, &plant, part.id).map_err(|error| error.to_string())?;
        let words = json::decode(&part.ty, &value?, Spelling::Native)?;
        handle.write(&caller, &plant, vec![Write::new(part, words)]).await.map_err(|error| error.to_string())
    };
    // Sparkplug has no answer to a command, so the log is where its sender can find out.
    let told =
        |why: &String| format!("`{}`", Value::from(format!("{name:.200}: {why:.300}")).to_string().replace('`', "'"));
    write.await.inspect_err(|why| log_refusal(None, &caller, &format!("the command {}", told(why))))
}
