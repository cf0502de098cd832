use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// A folder with a `plant.yaml`, where commands run.
pub struct Project(TempDir);

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Project {
    pub fn new(config: &str) -> Self {
        Self::empty().with("plant.yaml", config)
    }

    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    /// What runs logic does so on both backends, which must agree. Only the watchdog may strike at another moment.
    pub fn run(&self, arguments: &str) -> Output {
        let on = |backend| {
            let mut command = Command::new(env!("CARGO_BIN_EXE_gateway"));
            command.env("GATEWAY_BACKEND", backend);
            self.run_as(command, arguments)
        };
        let output = on("interpreter");
        if arguments.starts_with("sim") || arguments.starts_with("test") {
            let native = on("native");
            assert_eq!((native.code, &native.stderr), (output.code, &output.stderr));
            assert!(native.stdout == output.stdout || output.stderr.contains("watchdog"), "{}", native.stdout);
        }
        output
    }

    /// With 2 GB of address space and two minutes of CPU time, which is for a build that is not optimised.
    pub fn run_capped(&self, arguments: &str) -> Output {
        let mut shell = Command::new("sh");
        shell.args(["-c", "ulimit -v 1000000; ulimit -t 20; exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_gateway")]);
        self.run_as(shell, arguments)
    }

    fn run_as(&self, mut command: Command, arguments: &str) -> Output {
        let output = command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env("FROM_THE_TEST", "42")
            .output()
            .unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output {
            code: output.status.code().expect("killed by a signal"),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// The output of a command that must succeed.
    pub fn stdout(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        assert_eq!(output.code, 0, "{}{}", output.stdout, output.stderr);
        output.stdout
    }

    /// An object a scan.
    pub fn sim(&self, arguments: &str) -> Vec<Value> {
        let lines = self.stdout(&format!("sim --config plant.yaml --format json {arguments}"));
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The course of `name` under `input`, a CSV file with spaces between its rows. A bad value
    /// is followed by `!`, and an uncertain one by `?`.
    pub fn trace(self, input: &str, name: &str) -> String {
        self.traces(input, name).remove(0)
    }

    /// For `names` with spaces between them.
    pub fn traces(&self, input: &str, names: &str) -> Vec<String> {
        std::fs::write(self.0.path().join("input.csv"), input.replace(' ', "\n")).unwrap();
        let rows = self.sim(&format!("--input input.csv --quality --watch {}", names.replace(' ', ",")));
        let shown = |row: &Value, name: &str| {
            let value = row[name].as_bool().map(u8::from).map(f64::from).or(row[name].as_f64());
            let mark = match row[format!("{name}:quality")].as_str().unwrap() {
                "bad" => "!",
                "uncertain" => "?",
                _ => "",
            };
            format!("{}{mark}", value.map_or_else(|| row[name].as_str().unwrap().to_owned(), |value| value.to_string()))
        };
        names.split(' ').map(|name| rows.iter().map(|row| shown(row, name)).collect::<Vec<_>>().join(" ")).collect()
    }

    /// Asserts that the config is refused, and that the message has every one of `parts`.
    #[track_caller]
    pub fn assert_refused(&self, parts: &[&str]) {
        let output = self.run("validate --config plant.yaml");
        assert_eq!(output.code, 1, "{}", output.stderr);
        assert_contains(&output.stderr, parts);
    }
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is missing from:\n{text}");
    }
}

#[track_caller]
pub fn assert_near(actual: &Value, expected: f64, tolerance: f64) {
    assert!((actual.as_f64().unwrap() - expected).abs() <= tolerance, "{actual} is not {expected} ± {tolerance}");
}

/// The value of `expression` as a wire into a variable of type `ty`.
pub fn evaluate(ty: &str, expression: &str) -> Value {
    let config = format!("variables: {{x: {{type: {ty:?}, from: {expression:?}}}}}");
    let row = Project::new(&config).sim("--scans 1 --quality").remove(0);
    if row["x:quality"] == "bad" { "bad".into() } else { row["x"].clone() }
}

/// A plant with one block, `b`, and a variable of the same name for each of `inputs`, which are
/// like `IN:BOOL`. `constants` are further wires.
pub fn block(ty: &str, inputs: &str, constants: &str) -> Project {
    let pins: Vec<(&str, &str)> = inputs.split_whitespace().map(|input| input.split_once(':').unwrap()).collect();
    let variables: String = pins.iter().map(|(name, ty)| format!("{name}: {{type: {ty}}}, ")).collect();
    let wires: String = pins.iter().map(|(name, _)| format!("{name}: {name}, ")).collect();
    Project::new(&format!("variables: {{{variables}}}\nblocks: {{b: {{type: {ty}, inputs: {{{wires}{constants}}}}}}}"))
}
