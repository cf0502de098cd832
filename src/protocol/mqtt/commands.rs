//! Takes the writes of the broker's clients to the one door, in the order in which they came.

use std::time::Duration;

use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::config::Role;
use crate::limits;
use crate::runtime::{Caller, Handle, Write, WriteError, log_refusal};
use crate::value::json::{self, Spelling};

/// One that has waited longer, as behind writes to a dead device, may no longer be wanted.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Command {
    pub name: String,
    /// As in REST, or why the message has none.
    pub value: Result<Value, String>,
}

/// With the name of the variable.
pub type Verdict = (String, Result<(), String>);

pub struct Commands {
    queue: mpsc::Sender<(Instant, Command)>,
    pub verdicts: mpsc::Receiver<Verdict>,
}

impl Commands {
    /// `main` is the runtime for what waits on the disk or on a device.
    pub fn start(handle: Handle, main: &tokio::runtime::Handle) -> Self {
        let (queue, mut waiting) = mpsc::channel::<(Instant, Command)>(limits::QUEUED_MQTT_COMMANDS);
        let (judged, verdicts) = mpsc::channel(limits::QUEUED_MQTT_COMMANDS);
        main.spawn(async move {
            while let Some((since, Command { name, value })) = waiting.recv().await {
                let value = if since.elapsed() < PATIENCE { value } else { Err("it has waited too long".to_owned()) };
                let verdict = carry_out(&handle, &name, value).await;
                _ = judged.send((name, verdict)).await;
            }
        });
        Self { queue, verdicts }
    }

    /// The error is its verdict.
    pub fn push(&self, command: Command) -> Result<(), Verdict> {
        let refusal = |(_, command): (Instant, Command)| (command.name, Err(WriteError::Busy.to_string()));
        self.queue.try_send((Instant::now(), command)).map_err(|error| refusal(error.into_inner()))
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
