//! Random plants for the laws of quality, and their text.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

pub const INPUTS: usize = 4;
/// Of each array.
pub const ELEMENTS: i16 = 3;

#[derive(Clone)]
pub enum Number {
    Literal(i16),
    Read(String),
    /// The index is brought within the array.
    Element(String, Box<Number>),
    Previous(String),
    Sum(Box<Number>, Box<Number>),
    Select(Box<Condition>, Box<Number>, Box<Number>),
}

#[derive(Clone)]
pub enum Condition {
    Less(Number, Number),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
    IsGood(String),
}

#[derive(Clone)]
pub enum Statement {
    Assign(String, Number),
    Store(String, Number, Number),
    If(Vec<(Condition, Vec<Statement>)>, Vec<Statement>),
    /// Adds an input to a variable that nothing else writes.
    Accumulate(String, String),
    /// What the model does not know.
    Text(String),
}

#[derive(Clone)]
pub enum Work {
    Wire(Number),
    /// Adds an input to its own PREV.
    Total(String),
    /// MOVE, wired as a block.
    Move(Condition, Number),
    Code {
        enable: Option<Condition>,
        pins: [Number; 2],
        externals: Vec<String>,
        body: Vec<Statement>,
    },
    Chart([Number; 2]),
}

#[derive(Clone)]
pub struct Node {
    pub name: String,
    pub is_slow: bool,
    pub work: Work,
}

pub struct Plant {
    /// Each after all that it reads, loops aside.
    pub nodes: Vec<Node>,
    pub shared: Vec<String>,
    pub slow_goes_first: bool,
    /// Every value that can be looked at.
    pub names: Vec<String>,
}

/// The variables of each block of code. In a plant that is not tangled, each follows only from those before it.
pub const VARIABLES: [&str; 5] = ["x", "peak", "total", "y", "z"];

pub struct Dice(TestRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4)))
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.next_u32() as usize % count
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    fn pick(&mut self, names: &[String]) -> String {
        names[self.below(names.len())].clone()
    }

    /// A name that ends in `[]` is an array.
    fn number(&mut self, names: &[String], depth: usize, in_wire: bool) -> Number {
        let (name, inner) = (self.pick(names), |dice: &mut Self| Box::new(dice.number(names, depth - 1, in_wire)));
        match (self.below(if depth == 0 { 6 } else { 10 }), name.strip_suffix("[]")) {
            (0, _) => Number::Literal(self.below(9) as i16),
            (6..8, _) => Number::Sum(inner(self), inner(self)),
            (8, _) => Number::Select(self.condition(names, depth - 1, in_wire).into(), inner(self), inner(self)),
            (_, Some(array)) if depth > 0 => Number::Element(array.into(), inner(self)),
            (_, Some(array)) => Number::Read(format!("{array}[{}]", self.below(ELEMENTS as usize))),
            (1, None) if in_wire && !name.contains('.') => Number::Previous(name),
            (_, None) => Number::Read(name),
        }
    }

    fn condition(&mut self, names: &[String], depth: usize, in_wire: bool) -> Condition {
        let inner = |dice: &mut Self| Box::new(dice.condition(names, depth - 1, in_wire));
        match self.below(if depth == 0 { 6 } else { 8 }) {
            0 => Condition::IsGood(self.pick(names).replace("[]", "[1]")),
            6 => Condition::And(inner(self), inner(self)),
            7 => Condition::Or(inner(self), inner(self)),
            _ => Condition::Less(self.number(names, depth, in_wire), self.number(names, 0, in_wire)),
        }
    }

    /// It reads `sources` and writes `targets`. Unless it is `tangled`, a target may read only the targets before it.
    fn statement(&mut self, sources: &[String], targets: &[String], depth: usize, tangled: bool) -> Statement {
        let first = self.below(targets.len());
        let readable = [sources, &targets[..if tangled { targets.len() } else { first }]].concat();
        if depth > 0 && self.one_in(2) {
            let (sources, targets) = if tangled { (sources, targets) } else { (&readable[..], &targets[first..]) };
            let body = |dice: &mut Self, least| {
                (0..least + dice.below(2)).map(|_| dice.statement(sources, targets, depth - 1, tangled)).collect()
            };
            let branches = (0..=self.below(2)).map(|_| (self.condition(&readable, 1, false), body(self, 1))).collect();
            return Statement::If(branches, body(self, 0));
        }
        let value = self.number(&readable, 2, false);
        match targets[first].strip_suffix("[]") {
            Some(array) => Statement::Store(array.into(), self.number(&readable, 0, false), value),
            None => Statement::Assign(targets[first].clone(), value),
        }
    }

    /// Loops, jumps, CASE and calls.
    fn text(&mut self, names: &[String]) -> Statement {
        let (test, other, value) =
            (self.condition(names, 1, false), self.condition(names, 0, false), self.number(names, 1, false));
        Statement::Text(match self.below(7) {
            0 => format!(
                "CASE state OF 0: IF {test} THEN state := 1; END_IF; 1: y := {value}; IF {other} THEN state := 0; END_IF; END_CASE;"
            ),
            1 => format!(
                "FOR i := 0 TO 2 DO IF a[i] < {value} THEN CONTINUE; END_IF; IF {test} THEN EXIT; END_IF; a[i] := i; END_FOR;"
            ),
            2 => format!("i := 0; WHILE i < 3 DO IF {test} THEN i := i + 1; ELSE i := i + 2; END_IF; END_WHILE;"),
            3 => format!("edge(CLK := {test}); IF edge.Q THEN z := z + 1; END_IF;"),
            4 => format!("IF {test} THEN delay(IN := {other}, PT := T#20ms); END_IF; IF delay.Q THEN x := 3; END_IF;"),
            5 => format!("z := clip(a[ABS({value} MOD 3)], y);"),
            _ => format!("IF {test} THEN RETURN; END_IF;"),
        })
    }

    fn code(&mut self, names: &[String], shared: Option<&String>, earlier: &[String], tangled: bool) -> Work {
        let own = |names: &[&str]| Vec::from_iter(names.iter().map(|name| name.to_string()));
        let externals = Vec::from_iter(earlier.iter().filter(|_| self.one_in(2)).cloned());
        let sources = [own(&["p0", "p1", "peak", "total"]), externals.clone()].concat();
        let targets = [own(&["x", "a[]", "y", "z"]), Vec::from_iter(shared.cloned())].concat();
        let mut body = Vec::from_iter((0..3 + self.below(4)).map(|_| self.statement(&sources, &targets, 2, tangled)));
        let is_higher = Condition::Less(Number::Read("peak".into()), Number::Read("p0".into()));
        let peak = Statement::If(
            vec![(is_higher, vec![Statement::Assign("peak".into(), Number::Read("p0".into()))])],
            Vec::new(),
        );
        let total = Statement::Accumulate("total".into(), format!("i{}", self.below(INPUTS)));
        let texts =
            Vec::from_iter((0..if tangled { 3 } else { 0 }).map(|_| self.text(&[&sources[..], &targets].concat())));
        for statement in [peak, total].into_iter().chain(texts) {
            body.insert(self.below(body.len() + 1), statement);
        }
        // A sample of a bad value rightly stays bad, so each is taken afresh while the plant is flushed.
        if tangled {
            let all = shared.map_or(String::new(), |shared| format!("{shared} := {shared} + 1;"));
            body.insert(0, Statement::Text(format!("IF flush THEN x := x + p0; y := y + p1; z := z + 1; total := total + 1; {all}
                FOR i := 0 TO 2 DO a[i] := a[i] + 1; END_FOR; edge(CLK := FALSE); delay(IN := FALSE, PT := T#20ms); END_IF;")));
        }
        let enable = self.one_in(3).then(|| self.condition(names, 1, true));
        let externals = externals.into_iter().chain(shared.cloned()).collect();
        Work::Code { enable, pins: [0, 1].map(|_| self.number(names, 1, true)), externals, body }
    }
}

impl Plant {
    /// In a `tangled` one anything may follow from anything, and it has charts and all kinds of statement.
    pub fn new(dice: &mut Dice, tangled: bool) -> Self {
        let mut names = Vec::from_iter((0..INPUTS).map(|index| format!("i{index}")));
        let (mut nodes, mut shared) = (Vec::new(), Vec::<String>::new());
        let mut add = |work, dice: &mut Dice| {
            let name = format!("n{}", nodes.len());
            nodes.push(Node { name: name.clone(), is_slow: dice.one_in(3), work });
            name
        };
        for _ in 0..6 {
            match dice.below(if tangled { 7 } else { 6 }) {
                0 | 1 => names.push(add(Work::Wire(dice.number(&names, 2, true)), dice)),
                2 => names.push(add(Work::Total(format!("i{}", dice.below(INPUTS))), dice)),
                3 => names.push(
                    add(Work::Move(dice.condition(&names, 1, true), dice.number(&names, 1, true)), dice) + ".OUT",
                ),
                6 => names.push(add(Work::Chart([0, 1].map(|_| dice.number(&names, 1, true))), dice) + ".count"),
                _ => {
                    let (variable, mut outputs) = (format!("g{}", shared.len()), Vec::new());
                    // Only a tangled plant has the variable of a block further on.
                    let earlier = if tangled { vec!["back".to_owned()] } else { shared.clone() };
                    for _ in 0..=dice.below(2) {
                        let block = add(dice.code(&names, Some(&variable), &earlier, tangled), dice);
                        outputs.extend(VARIABLES.iter().chain(&["a[]"]).map(|name| format!("{block}.{name}")));
                    }
                    names.extend(outputs.into_iter().chain([variable.clone()]));
                    shared.push(variable);
                }
            }
        }
        let last = Work::Wire(dice.number(&names[names.len() / 2..], 1, false));
        nodes.push(Node { name: "back".into(), is_slow: false, work: last });
        let elements = |name: String| match name.strip_suffix("[]") {
            Some(array) => Vec::from_iter((0..ELEMENTS).map(|index| format!("{array}[{index}]"))),
            None => vec![name],
        };
        let names = names.into_iter().chain(["back".into()]).flat_map(elements).collect();
        Self { nodes, shared, slow_goes_first: dice.one_in(2), names }
    }

    /// The entries of `variables:` and of `blocks:`, for the nodes in `order`.
    pub fn entries(&self, order: &[usize], with_tasks: bool) -> [String; 2] {
        let mut variables: String = self.shared.iter().map(|name| format!("  {name}: {{type: INT}}\n")).collect();
        let mut blocks = String::new();
        for Node { name, is_slow, work } in order.iter().map(|index| &self.nodes[*index]) {
            let task =
                if with_tasks { format!("task: {}, ", if *is_slow { "slow" } else { "main" }) } else { String::new() };
            let (entries, entry) = match work {
                Work::Wire(value) => (&mut variables, format!("type: INT, from: '{value}'")),
                Work::Total(input) => (&mut variables, format!("type: INT, from: PREV({name}) + {input}")),
                Work::Move(enable, value) => {
                    (&mut blocks, format!("type: MOVE, inputs: {{EN: 'flush OR {enable}', IN: '{value}'}}"))
                }
                Work::Chart([p0, p1]) => (&mut blocks, format!("type: sequence, inputs: {{p0: '{p0}', p1: '{p1}'}}")),
                Work::Code { enable, pins: [p0, p1], .. } => {
                    let enable = enable.as_ref().map_or(String::new(), |enable| format!("EN: 'flush OR {enable}', "));
                    let inputs: String = (0..INPUTS).map(|index| format!(", i{index}: i{index}")).collect();
                    (
                        &mut blocks,
                        format!("type: unit_{name}, inputs: {{{enable}flush: flush, p0: '{p0}', p1: '{p1}'{inputs}}}"),
                    )
                }
            };
            *entries += &format!("  {name}: {{{task}{entry}}}\n");
        }
        [variables, blocks]
    }

    pub fn code(&self) -> String {
        let mut code = String::from(
            "FUNCTION clip : INT VAR_IN_OUT cell : INT; END_VAR VAR_INPUT most : INT; END_VAR
               IF cell > most THEN cell := most; END_IF; clip := cell; END_FUNCTION
             FUNCTION_BLOCK sequence VAR_INPUT p0, p1 : INT; END_VAR VAR_OUTPUT count : INT; valve : BOOL; END_VAR
               INITIAL_STEP idle: END_STEP STEP fill: valve(N); tick(N); END_STEP STEP wait: valve(L, T#20ms); END_STEP
               TRANSITION FROM idle TO fill := p0 < 4; END_TRANSITION
               TRANSITION FROM fill TO wait := p1 > 4 AND count > 2; END_TRANSITION
               TRANSITION FROM fill TO idle := p0 > 7; END_TRANSITION
               TRANSITION FROM wait TO idle := wait.T >= T#30ms; END_TRANSITION
               ACTION tick: count := count + 1; END_ACTION END_FUNCTION_BLOCK\n",
        );
        for node in &self.nodes {
            let Work::Code { externals, body, .. } = &node.work else { continue };
            code += &format!(
                "FUNCTION_BLOCK unit_{} VAR_INPUT flush : BOOL; p0, p1, i0, i1, i2, i3 : INT; END_VAR VAR_EXTERNAL {} : INT; END_VAR
                 VAR_OUTPUT {} : INT; a : ARRAY[0..2] OF INT; END_VAR VAR i, state : INT; edge : R_TRIG; delay : TON; END_VAR\n{}END_FUNCTION_BLOCK\n",
                node.name, externals.join(", "), VARIABLES.join(", "), statements(body)
            );
        }
        code
    }
}

fn statements(body: &[Statement]) -> String {
    let text = |statement: &Statement| match statement {
        Statement::Assign(target, value) => format!("{target} := {value};"),
        Statement::Store(array, index, value) => {
            format!("{} := {value};", Number::Element(array.clone(), index.clone().into()))
        }
        Statement::Accumulate(total, input) => format!("{total} := {total} + {input};"),
        Statement::Text(text) => text.clone(),
        Statement::If(branches, otherwise) => {
            let branches = Vec::from_iter(
                branches.iter().map(|(condition, body)| format!("{condition} THEN\n{}", statements(body))),
            );
            format!("IF {}ELSE\n{}END_IF;", branches.join("ELSIF "), statements(otherwise))
        }
    };
    body.iter().map(|statement| text(statement) + "\n").collect()
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Number::Literal(value) => write!(f, "INT#{value}"),
            Number::Read(name) => write!(f, "{name}"),
            Number::Element(array, index) => write!(f, "{array}[ABS({index} MOD {ELEMENTS})]"),
            Number::Previous(name) => write!(f, "PREV({name})"),
            Number::Sum(left, right) => write!(f, "({left} + {right})"),
            Number::Select(condition, no, yes) => write!(f, "SEL({condition}, {no}, {yes})"),
        }
    }
}

impl std::fmt::Display for Condition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Condition::Less(left, right) => write!(f, "({left} < {right})"),
            Condition::And(left, right) => write!(f, "({left} AND {right})"),
            Condition::Or(left, right) => write!(f, "({left} OR {right})"),
            Condition::IsGood(name) => write!(f, "IS_GOOD({name})"),
        }
    }
}
