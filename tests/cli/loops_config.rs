//! The "loops" workload: N copies of a small control loop.

pub fn yaml(loops: usize) -> String {
    let (_, one) = include_str!("../../benches/loop.yaml").split_once("variables:\n").unwrap();
    let copies = |part: &str| {
        (0..loops)
            .map(|i| part.replace("@start", &(i % 100).to_string()).replace('@', &i.to_string()))
            .collect::<String>()
    };
    let (variables, blocks) = one.split_once("blocks:\n").unwrap();
    format!("variables:\n{}blocks:\n{}", copies(variables), copies(blocks))
}

/// What `--watch` needs for [`sums`].
pub fn watched() -> String {
    (0..100).map(|i| format!("pv{i},cnt{i}.CV")).collect::<Vec<_>>().join(",")
}

/// Σ pv and Σ cnt.CV over the first hundred loops, from `sim`'s CSV.
pub fn sums(csv: &str) -> (f64, f64) {
    let cells: Vec<f64> = csv.lines().last().unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
    (cells.iter().step_by(2).sum(), cells.iter().skip(1).step_by(2).sum())
}
