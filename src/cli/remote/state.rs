//! `gateway status`, `alarms` and `reload`.

use std::io::Write;

use serde_json::Value;

use super::{Remote, items, plain, red};
use crate::cli::{Outcome, table};
use crate::value::{SECOND, Time};

/// Each column is a heading, and the field that fills it.
fn print_table(out: &mut impl Write, columns: &[(&str, &str)], list: &Value) -> std::io::Result<()> {
    let row = |item: &Value| Vec::from_iter(columns.iter().map(|(_, field)| plain(&item[field])));
    let headings = Vec::from_iter(columns.iter().map(|(heading, _)| *heading));
    table::print(out, &headings, &Vec::from_iter(items(list).iter().map(row)))
}

pub fn status(remote: &Remote) -> Outcome {
    let status = remote.client.ask("GET", "status", "")?;
    remote.print(&status, |out| {
        let field = |key: &str| plain(&status[key]);
        let state = if status["state"] == "running" { field("state") } else { red(&field("state")) };
        let uptime = Time((status["uptime_seconds"].as_f64().unwrap_or(0.0) as i64).saturating_mul(SECOND));
        writeln!(out, "{} is {state}; version {}, up for {uptime}", field("name"), field("version"))?;
        let store_errors = status["store_errors"].as_object().into_iter().flat_map(|errors| errors.values());
        for why in [&status["fault"]].into_iter().chain(store_errors).filter(|why| !why.is_null()) {
            writeln!(out, "{}", red(&plain(why)))?;
        }
        writeln!(out, "Alarms: {} active, {} unacknowledged", field("alarms_active"), field("alarms_unacked"))?;
        writeln!(out, "Forces: {}", field("forces"))?;
        if let mqtt @ Value::Object(_) = &status["mqtt"] {
            let [state, broker, spooled] = ["state", "broker", "spooled"].map(|key| plain(&mqtt[key]));
            let error = if state == "online" { String::new() } else { red(&plain(&mqtt["last_error"])) };
            writeln!(out, "{}", format!("MQTT: {state}, {broker}, {spooled} changes waiting. {error}").trim_end())?;
        }
        let mut tasks = status["tasks"].clone();
        for task in tasks.as_array_mut().into_iter().flatten().filter(|task| task.is_object()) {
            task["mean_scan_ms"] = task["mean_scan_ms"].as_f64().map(|mean| format!("{mean:.3}")).into();
        }
        writeln!(out)?;
        let columns =
            [("task", "name"), ("cycle ms", "cycle_ms"), ("scan ms", "mean_scan_ms"), ("overruns", "overruns")];
        print_table(out, &columns, &tasks)?;
        let devices = &remote.client.ask("GET", "devices", "")?["devices"];
        if !items(devices).is_empty() {
            writeln!(out)?;
            let columns =
                [("device", "name"), ("state", "state"), ("address", "address"), ("last error", "last_error")];
            print_table(out, &columns, devices)?;
        }
        Ok(())
    })
}

pub fn alarms(remote: &Remote, all: bool) -> Outcome {
    let route = if all { "alarms" } else { "alarms?state=unacknowledged,returned,acknowledged,shelved" };
    let mut answer = remote.client.ask("GET", route, "")?;
    remote.print(&answer.clone(), |out| {
        let Some(alarms) = answer.get_mut("alarms").filter(|alarms| !items(alarms).is_empty()) else {
            return Ok(writeln!(out, "No alarm is standing.")?);
        };
        for alarm in alarms.as_array_mut().into_iter().flatten().filter(|alarm| alarm["blind"] == true) {
            alarm["state"] = format!("{}, blind", plain(&alarm["state"])).into();
        }
        let columns = ["name", "state", "level", "severity", "since", "message"].map(|field| (field, field));
        Ok(print_table(out, &columns, alarms)?)
    })
}

pub fn reload(remote: &Remote, dry_run: bool) -> Outcome {
    let changes = remote.client.ask("POST", &format!("reload?dry_run={dry_run}"), "")?;
    remote.print(&changes, |out| {
        writeln!(out, "{}", if dry_run { "The config is sound. It has not been loaded." } else { "Reloaded." })?;
        for key in ["added", "changed", "removed", "reset", "safe_values_owed"] {
            let names = Vec::from_iter(items(&changes[key]).iter().map(plain));
            if !names.is_empty() {
                writeln!(out, "{}: {}", key.replace('_', " "), names.join(", "))?;
            }
        }
        let lines = items(&changes["warnings"]).iter().filter_map(Value::as_str).flat_map(str::lines);
        Ok(lines.into_iter().try_for_each(|line| writeln!(out, "{}", plain(&line.into())))?)
    })
}
