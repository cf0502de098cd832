//! What a block asks of its inputs, without which it cannot work.

use super::pin::Pins;
use crate::engine::hardware::Hardware;

pub struct Demands<'a> {
    pub block: String,
    /// The name and the description of each. Such words in a description count:
    /// - at its end, `. Needed`, `. Needed with PIN` or `. Needed without PIN`;
    /// - `` entry of `serial:` ``;
    /// - if the block has no `complaint`, `from 1 to 9`.
    pub inputs: Vec<(&'a str, &'a str)>,
    /// These two are as in [`super::block::Behaviour`].
    pub needed: &'static [Pins],
    pub complaint: Option<Complaint>,
}

pub type Complaint = fn(usize, &[u64]) -> Option<String>;

impl Demands<'_> {
    /// Each input, or choice of inputs, that it must be given and is not.
    pub fn missing(&self, is_given: &dyn Fn(usize) -> bool) -> Vec<String> {
        let (mut missing, inputs) = (Vec::new(), || self.inputs.iter().enumerate());
        for set in self.needed.iter().filter(|set| !inputs().any(|(index, _)| set.has(index) && is_given(index))) {
            let names = inputs().filter(|(index, _)| set.has(*index)).map(|(_, (name, _))| *name);
            missing.push(Vec::from_iter(names).join(" or "));
        }
        let has = |wanted: &str| inputs().any(|(index, (name, _))| *name == wanted && is_given(index));
        for (_, (name, doc)) in inputs().filter(|(index, _)| !is_given(*index)) {
            missing.extend(match doc.split_once(". Needed").map(|(_, condition)| condition.trim().split_once(' ')) {
                Some(None) => Some((*name).to_owned()),
                Some(Some(("with", other))) if has(other) => Some((*name).to_owned()),
                Some(Some(("without", other))) if !has(other) => Some(format!("{name} or {other}")),
                _ => None,
            });
        }
        missing
    }

    /// What is wrong with this value of an input.
    pub fn complaint(&self, input: usize, words: &[u64]) -> Option<String> {
        if let Some(complaint) = self.complaint {
            return complaint(input, words);
        }
        let (name, doc) = self.inputs.get(input)?;
        let (first, rest) = doc.split_once("rom ")?.1.split_once(" to ")?;
        let last = rest.split(|c: char| !c.is_ascii_digit()).next()?;
        let is_allowed = (first.parse().ok()?..=last.parse().ok()?).contains(&(*words.first()? as i64));
        (!is_allowed).then(|| format!("{name} must be from {first} to {last}"))
    }

    /// What the config lacks for this value of an input.
    pub fn lacks(&self, input: usize, words: &[u64], hardware: &Hardware) -> Option<String> {
        let ((name, doc), number) = (self.inputs.get(input)?, *words.first()? as u8);
        (doc.contains("entry of `serial:`") && !hardware.serial.contains_key(&number))
            .then(|| format!("{name} is {number}, and `serial:` has no such entry"))
    }
}
