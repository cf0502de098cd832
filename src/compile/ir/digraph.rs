//! Graph algorithms, without recursion: a plant may be one chain of 100,000 blocks.

use std::collections::{HashMap, VecDeque};

use smallvec::SmallVec;

/// For each node, the nodes that it depends on.
pub struct Digraph(pub Vec<Edges>);

/// Most nodes have so few that they need no memory of their own.
pub type Edges = SmallVec<[usize; 2]>;

impl Digraph {
    /// Every node that `roots` reach, each after what it depends on (cycles aside), and otherwise in their order.
    pub fn postorder(&self, roots: impl Iterator<Item = usize>) -> Vec<usize> {
        let (mut order, mut seen) = (Vec::with_capacity(self.0.len()), vec![false; self.0.len()]);
        roots.for_each(|root| self.walk(root, &mut seen, &mut |node| order.push(node)));
        order
    }

    fn walk(&self, root: usize, seen: &mut [bool], finish: &mut impl FnMut(usize)) {
        if std::mem::replace(&mut seen[root], true) {
            return;
        }
        let mut stack: SmallVec<[_; 16]> = SmallVec::from_iter([(root, self.0[root].iter())]);
        while let Some((node, edges)) = stack.last_mut() {
            if let Some(&next) = edges.find(|next| !seen[**next]) {
                seen[next] = true;
                stack.push((next, self.0[next].iter()));
            } else {
                finish(*node);
                stack.pop();
            }
        }
    }

    /// For each node, the number of its strongly connected component. A component's number is above
    /// those of all that it depends on.
    pub fn components(&self) -> Vec<usize> {
        let mut reversed = Digraph(vec![Edges::new(); self.0.len()]);
        for (node, edges) in self.0.iter().enumerate() {
            edges.iter().for_each(|next| reversed.0[*next].push(node));
        }
        let (mut component, mut seen) = (vec![0; self.0.len()], vec![false; self.0.len()]);
        for (number, root) in reversed.postorder(0..self.0.len()).into_iter().rev().enumerate() {
            self.walk(root, &mut seen, &mut |node| component[node] = number);
        }
        component
    }

    /// For each of `components`, the greatest sum of `weights` along any way to it, its own included.
    pub fn longest_paths(&self, components: &[usize], weights: &[u32]) -> Vec<u32> {
        let (mut nodes, mut sums) = (Vec::from_iter(0..self.0.len()), vec![0_u32; self.0.len()]);
        nodes.sort_by_key(|node| components[*node]);
        for members in nodes.chunk_by(|a, b| components[*a] == components[*b]) {
            let own = components[members[0]];
            let upstream = members.iter().flat_map(|node| &self.0[*node]).map(|source| sums[components[*source]]).max();
            sums[own] = upstream.unwrap_or(0).saturating_add(weights[own]);
        }
        sums
    }

    /// The shortest way from `start` back to itself through nodes that `within` admits: `start` first,
    /// then each node that the one before depends on.
    pub fn shortest_cycle(&self, start: usize, within: impl Fn(usize) -> bool) -> Option<Vec<usize>> {
        let (mut came_from, mut queue) = (HashMap::new(), VecDeque::from([start]));
        while let Some(node) = queue.pop_front() {
            for &next in self.0[node].iter().filter(|next| within(**next)) {
                if next == start {
                    let mut cycle: Vec<_> =
                        std::iter::successors(Some(node), |node| came_from.get(node).copied()).collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                came_from.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    node
                });
            }
        }
        None
    }
}
