//! The laws of quality in their plainest form, for plants that are not tangled and `code_quality: statement`.

use std::collections::{BTreeSet, HashMap};

use super::plants::{Condition, ELEMENTS, INPUTS, Node, Number, Plant, Statement, Work};

/// `None` is bad.
pub type Reading = Option<i16>;

#[derive(Clone, Default)]
struct Cell {
    number: i16,
    is_bad: bool,
    is_computed: bool,
    /// The statements that could have assigned it, and the blocks whose EN is bad.
    marks: BTreeSet<usize>,
    /// The run that marked it had assigned it before.
    is_half_done: bool,
}

pub struct Model<'p> {
    plant: &'p Plant,
    cells: HashMap<String, Cell>,
    /// For the main task and the slow one: the values as its last scan left them.
    previous: [Option<HashMap<String, Reading>>; 2],
    task: usize,
    /// The block whose code is running, and a dot.
    prefix: String,
    /// For each open statement: what it will mark when it ends, unless that is assigned first.
    pending: Vec<BTreeSet<String>>,
    /// The statements that have run in this run of the block.
    reached: BTreeSet<usize>,
    /// What the statements before this one, in its own list and those round it, assign.
    assigned: Vec<String>,
    scans: usize,
}

fn identity<T>(thing: &T) -> usize {
    std::ptr::from_ref(thing) as usize
}

fn elements(array: &str) -> impl Iterator<Item = String> {
    (0..ELEMENTS).map(move |index| format!("{array}[{index}]"))
}

fn each_statement<'s>(body: &'s [Statement], visit: &mut dyn FnMut(&'s Statement)) {
    for statement in body {
        visit(statement);
        if let Statement::If(branches, otherwise) = statement {
            branches.iter().map(|(_, body)| body).chain([otherwise]).for_each(|body| each_statement(body, visit));
        }
    }
}

impl Number {
    /// The names that it reads, but for those that it only tests.
    fn sources(&self, found: &mut Vec<String>) {
        match self {
            Number::Literal(_) => {}
            Number::Read(name) | Number::Previous(name) => found.push(name.clone()),
            Number::Element(array, index) => {
                found.push(array.clone());
                index.sources(found);
            }
            Number::Sum(left, right) => [left, right].iter().for_each(|each| each.sources(found)),
            Number::Select(condition, no, yes) => {
                condition.sources(found);
                [no, yes].iter().for_each(|each| each.sources(found));
            }
        }
    }
}

impl Condition {
    fn sources(&self, found: &mut Vec<String>) {
        match self {
            Condition::Less(left, right) => [left, right].iter().for_each(|each| each.sources(found)),
            Condition::And(left, right) | Condition::Or(left, right) => {
                [left, right].iter().for_each(|each| each.sources(found))
            }
            Condition::IsGood(_) => {}
        }
    }
}

impl<'p> Model<'p> {
    pub fn new(plant: &'p Plant) -> Self {
        let cell = |name: &String| (name.clone(), Cell { is_bad: !name.starts_with(['i', 'g']), ..Cell::default() });
        let (cells, prefix) = (plant.names.iter().map(cell).collect(), String::new());
        Self {
            plant,
            cells,
            previous: [None, None],
            task: 0,
            prefix,
            pending: Vec::new(),
            reached: BTreeSet::new(),
            assigned: Vec::new(),
            scans: 0,
        }
    }

    fn full_name(&self, name: &str) -> String {
        if self.cells.contains_key(name) { name.into() } else { format!("{}{name}", self.prefix) }
    }

    pub fn read(&self, name: &str) -> Reading {
        let cell = &self.cells[&self.full_name(name)];
        (!cell.is_bad && cell.marks.is_empty()).then_some(cell.number)
    }

    /// Assigning a bad value leaves the target as it was, and bad.
    fn assign(&mut self, name: &str, value: Reading) {
        let name = self.full_name(name);
        self.pending.iter_mut().for_each(|pending| _ = pending.remove(&name));
        let cell = self.cells.entry(name).or_default();
        *cell = Cell {
            number: value.unwrap_or(cell.number),
            is_bad: value.is_none(),
            is_computed: true,
            ..Cell::default()
        };
    }

    pub fn scan(&mut self, inputs: &[Reading; INPUTS]) {
        inputs.iter().enumerate().for_each(|(index, value)| self.assign(&format!("i{index}"), *value));
        for task in if self.plant.slow_goes_first { [1, 0] } else { [0, 1] } {
            if task == 0 || self.scans.is_multiple_of(3) {
                self.task = task;
                let first_values = || {
                    self.plant
                        .names
                        .iter()
                        .map(|name| (name.clone(), self.has_good_sources(name).then_some(0)))
                        .collect()
                };
                self.previous[task] = Some(self.previous[task].clone().unwrap_or_else(first_values));
                self.plant
                    .nodes
                    .iter()
                    .filter(|node| usize::from(node.is_slow) == task)
                    .for_each(|node| self.node(node));
                self.previous[task] =
                    Some(self.plant.names.iter().map(|name| (name.clone(), self.read(name))).collect());
            }
        }
        self.scans += 1;
    }

    fn has_good_sources(&self, name: &str) -> bool {
        let Some(node) = self.plant.nodes.iter().find(|node| name.split('.').next() == Some(&node.name)) else {
            return self.read(name).is_some();
        };
        let mut sources = Vec::new();
        match &node.work {
            Work::Wire(value) => value.sources(&mut sources),
            Work::Total(input) => sources.push(input.clone()),
            Work::Move(enable, value) => {
                enable.sources(&mut sources);
                value.sources(&mut sources);
            }
            _ => sources.extend((0..INPUTS).map(|index| format!("i{index}"))),
        }
        sources.iter().all(|source| self.has_good_sources(source))
    }

    fn node(&mut self, node: &'p Node) {
        let name = &node.name;
        match &node.work {
            Work::Wire(value) => self.assign(name, self.number(value)),
            Work::Total(input) => {
                self.assign(name, self.read(input).map(|input| input.wrapping_add(self.cells[name].number)))
            }
            Work::Move(enable, value) => {
                let (output, value) = (format!("{name}.OUT"), self.number(value));
                if self.is_enabled(node, self.condition(enable), std::slice::from_ref(&output)) {
                    self.assign(&output, value);
                }
            }
            Work::Code { enable, pins, body, .. } => {
                let enable = enable.as_ref().map_or(Some(true), |enable| self.condition(enable));
                pins.iter()
                    .enumerate()
                    .for_each(|(index, pin)| self.assign(&format!("{name}.p{index}"), self.number(pin)));
                self.prefix = format!("{name}.");
                let own = self.plant.names.iter().filter(|own| own.starts_with(&self.prefix)).cloned();
                if self.is_enabled(node, enable, &Vec::from_iter(own.chain(self.assigned_by(body)))) {
                    self.reached.clear();
                    self.assigned.clear();
                    body.iter().for_each(|statement| self.outermost(statement));
                }
                self.prefix.clear();
            }
            Work::Chart(_) => unreachable!("only a tangled plant has charts"),
        }
    }

    /// What a block holds keeps its quality, and is no better than EN.
    fn is_enabled(&mut self, node: &Node, enable: Option<bool>, results: &[String]) -> bool {
        for name in results {
            let cell = self.cells.entry(name.clone()).or_default();
            cell.is_bad &= cell.is_computed;
            cell.marks.remove(&identity(&node.name));
            cell.marks.extend(enable.is_none().then_some(identity(&node.name)));
        }
        enable == Some(true)
    }

    fn assigned_by(&self, body: &[Statement]) -> Vec<String> {
        let mut names = Vec::new();
        each_statement(body, &mut |statement| match statement {
            Statement::Assign(name, _) | Statement::Accumulate(name, _) => names.push(name.clone()),
            Statement::Store(array, Number::Literal(index), _) => names.push(format!("{array}[{}]", index % ELEMENTS)),
            Statement::Store(array, ..) => names.extend(elements(array)),
            _ => {}
        });
        names.iter().map(|name| self.full_name(name)).collect()
    }

    fn lift(&mut self, statement: &Statement) {
        self.cells.values_mut().for_each(|cell| _ = cell.marks.remove(&identity(statement)));
    }

    /// A mark goes when its branch is no longer reached, but what was left half done stays bad.
    fn outermost(&mut self, statement: &Statement) {
        self.statement(statement);
        each_statement(std::slice::from_ref(statement), &mut |inner| {
            if !self.reached.contains(&identity(inner)) {
                let marked = self.cells.values_mut().filter(|cell| cell.marks.contains(&identity(inner)));
                marked.for_each(|cell| cell.is_bad |= cell.is_half_done);
                self.lift(inner);
            }
        });
    }

    fn statement(&mut self, statement: &Statement) {
        self.lift(statement);
        self.reached.insert(identity(statement));
        self.pending.push(BTreeSet::new());
        match statement {
            Statement::Assign(name, value) => self.assign(name, self.number(value)),
            Statement::Accumulate(total, input) => {
                let so_far = self.cells[&self.full_name(total)].number;
                self.assign(total, self.read(input).map(|input| input.wrapping_add(so_far)));
            }
            Statement::Store(array, index, value) => match self.number(index) {
                Some(index) => self.assign(&format!("{array}[{}]", (index % ELEMENTS).abs()), self.number(value)),
                None => self.could_assign(std::slice::from_ref(statement)),
            },
            Statement::If(branches, otherwise) => {
                let assigned = self.assigned.len();
                self.conditional(branches, otherwise);
                self.assigned.truncate(assigned);
            }
            Statement::Text(_) => unreachable!("only a tangled plant has these"),
        }
        for name in self.pending.pop().unwrap_or_default() {
            let (is_half_done, cell) = (self.assigned.contains(&name), self.cells.entry(name).or_default());
            cell.is_half_done = is_half_done || (cell.is_half_done && !cell.marks.is_empty());
            cell.marks.insert(identity(statement));
        }
        if !matches!(statement, Statement::If(..)) {
            self.assigned.extend(
                Some(self.assigned_by(std::slice::from_ref(statement)))
                    .filter(|names| names.len() == 1)
                    .into_iter()
                    .flatten(),
            );
        }
    }

    fn could_assign(&mut self, body: &[Statement]) {
        let names = self.assigned_by(body);
        self.pending.last_mut().into_iter().for_each(|pending| pending.extend(names.clone()));
    }

    fn conditional(&mut self, branches: &[(Condition, Vec<Statement>)], otherwise: &[Statement]) {
        let mut is_decided = true;
        for (condition, body) in branches {
            match self.condition(condition) {
                Some(true) => return body.iter().for_each(|statement| self.statement(statement)),
                Some(false) => {}
                None => {
                    is_decided = false;
                    self.could_assign(body);
                    self.could_assign(otherwise);
                }
            }
        }
        otherwise.iter().filter(|_| is_decided).for_each(|statement| self.statement(statement));
    }

    fn number(&self, number: &Number) -> Reading {
        match number {
            Number::Literal(value) => Some(*value),
            Number::Read(name) => self.read(name),
            Number::Element(array, index) => self.read(&format!("{array}[{}]", (self.number(index)? % ELEMENTS).abs())),
            Number::Previous(name) => self.previous[self.task].as_ref()?[name],
            Number::Sum(left, right) => Some(self.number(left)?.wrapping_add(self.number(right)?)),
            Number::Select(condition, no, yes) => self.number(if self.condition(condition)? { yes } else { no }),
        }
    }

    fn condition(&self, condition: &Condition) -> Option<bool> {
        let decided_by = |value, left, right| match [self.condition(left), self.condition(right)] {
            both if both.contains(&Some(value)) => Some(value),
            [left, right] => left.and(right),
        };
        match condition {
            Condition::Less(left, right) => Some(self.number(left)? < self.number(right)?),
            Condition::And(left, right) => decided_by(false, left, right),
            Condition::Or(left, right) => decided_by(true, left, right),
            Condition::IsGood(name) => Some(self.read(name).is_some()),
        }
    }
}
