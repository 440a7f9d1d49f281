//! Compiles expressions, with their first and second derivatives, to tapes that run on columns.
//!
//! Derivatives are formed once, as further nodes of a graph with shared subexpressions, so a run
//! costs one vector loop for each node and nothing for derivatives that are zero.

use std::collections::HashMap;

use super::expr::{Expr, Function, Operator, Token};
use crate::{
    divergence::elementary::exp,
    error::{Result, input, require},
    rows::{BLOCK, Source, Span, Table, isa::vectorized},
};

/// The most nodes that a set of expressions and their derivatives may need.
const MOST_NODES: usize = 500_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Node {
    Constant(u64),
    Param(usize),
    Column(usize),
    Apply(Function, usize),
    Operate(Operator, usize, usize),
}

impl Node {
    fn operands(self) -> impl Iterator<Item = usize> {
        match self {
            Self::Apply(_, a) => [Some(a), None],
            Self::Operate(_, a, b) => [Some(a), Some(b)],
            _ => [None, None],
        }
        .into_iter()
        .flatten()
    }
}

#[inline(always)]
fn operate(operator: Operator, a: f64, b: f64) -> f64 {
    match operator {
        Operator::Add => a + b,
        Operator::Sub => a - b,
        Operator::Mul => a * b,
        Operator::Div => a / b,
        Operator::Pow => a.powf(b),
        Operator::MulLog if a == 0.0 => 0.0,
        Operator::MulLog => a * b.ln(),
    }
}

/// Nodes in an order where operands come first, each stored once.
struct Graph {
    nodes: Vec<Node>,
    known: HashMap<Node, usize>,
}

const ZERO: usize = 0;
const ONE: usize = 1;

impl Graph {
    fn new() -> Self {
        let mut graph = Self { nodes: Vec::new(), known: HashMap::new() };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }

    fn node(&mut self, node: Node) -> usize {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    fn constant(&mut self, value: f64) -> usize {
        // Adding zero turns -0 into 0.
        self.node(Node::Constant((value + 0.0).to_bits()))
    }

    fn value(&self, id: usize) -> Option<f64> {
        if let Node::Constant(bits) = self.nodes[id] { Some(f64::from_bits(bits)) } else { None }
    }

    fn apply(&mut self, function: Function, a: usize) -> usize {
        match self.value(a) {
            Some(value) => self.constant(function.of(value)),
            None => self.node(Node::Apply(function, a)),
        }
    }

    fn operate(&mut self, operator: Operator, a: usize, b: usize) -> usize {
        use Operator::*;
        match (operator, self.value(a), self.value(b)) {
            (_, Some(a), Some(b)) => self.constant(operate(operator, a, b)),
            (Add | Sub, _, Some(0.0)) | (Mul | Div | Pow, _, Some(1.0)) => a,
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) => b,
            (Mul | Div | MulLog, Some(0.0), _) | (Mul, _, Some(0.0)) => ZERO,
            (Pow, _, Some(0.0)) => ONE,
            (Pow, _, Some(power @ (2.0 | 3.0 | 4.0))) => {
                (1..power as usize).fold(a, |product, _| self.operate(Mul, product, a))
            }
            _ => self.node(Node::Operate(operator, a, b)),
        }
    }

    fn read(&mut self, expr: &Expr, params: usize, columns: usize) -> Result<usize> {
        let mut stack = Vec::new();
        for token in &expr.tokens {
            let mut pop = || stack.pop().unwrap_or(ZERO);
            let id = match *token {
                Token::Constant(value) => self.constant(value),
                Token::Param(index) if index < params => self.node(Node::Param(index)),
                Token::Column(index) if index < columns => self.node(Node::Column(index)),
                Token::Param(index) => {
                    return Err(input!(
                        "an expression uses parameter {index}, but there are {params}"
                    ));
                }
                Token::Column(index) => {
                    return Err(input!(
                        "an expression uses column {index}, but there are {columns}"
                    ));
                }
                Token::Apply(function) => self.apply(function, pop()),
                Token::Operate(operator) => {
                    let (b, a) = (pop(), pop());
                    self.operate(operator, a, b)
                }
            };
            stack.push(id);
        }
        Ok(stack.pop().unwrap_or(ZERO))
    }

    /// The derivative of `function` at `a`, where node `id` holds its value.
    fn rate(&mut self, function: Function, a: usize, id: usize) -> usize {
        use {Function::*, Operator::*};
        let (operator, left, right) = match function {
            Exp => return id,
            Sign => return ZERO,
            Expm1 => return self.apply(Exp, a),
            Abs => return self.apply(Sign, a),
            Sin => return self.apply(Cos, a),
            Sinh => return self.apply(Cosh, a),
            Cosh => return self.apply(Sinh, a),
            NormalCdf => return self.apply(NormalPdf, a),
            Log => (Div, ONE, a),
            Log1p => (Div, ONE, self.operate(Add, ONE, a)),
            Sqrt => (Div, self.constant(0.5), id),
            Cos => (Sub, ZERO, self.apply(Sin, a)),
            Tan => (Add, ONE, self.operate(Mul, id, id)),
            Tanh => (Sub, ONE, self.operate(Mul, id, id)),
            Expit => (Mul, id, self.operate(Sub, ONE, id)),
            NormalPdf => (Sub, ZERO, self.operate(Mul, a, id)),
            Atan => {
                let square = self.operate(Mul, a, a);
                (Div, ONE, self.operate(Add, ONE, square))
            }
        };
        self.operate(operator, left, right)
    }

    /// Extends `slopes`, the derivative of each node in one parameter, to the first `count` nodes.
    fn differentiate(&mut self, param: usize, slopes: &mut Vec<usize>, count: usize) -> Result<()> {
        use Operator::*;
        for id in slopes.len()..count {
            let slope = match self.nodes[id] {
                Node::Param(index) if index == param => ONE,
                node if node.operands().all(|operand| slopes[operand] == ZERO) => ZERO,
                Node::Apply(function, a) => {
                    let rate = self.rate(function, a, id);
                    self.operate(Mul, rate, slopes[a])
                }
                Node::Operate(operator, a, b) => {
                    let (da, db) = (slopes[a], slopes[b]);
                    let (join, left, right) = match operator {
                        Add | Sub => (operator, da, db),
                        Mul => (Add, self.operate(Mul, da, b), self.operate(Mul, a, db)),
                        Div => {
                            let lost = self.operate(Mul, id, db);
                            (Div, self.operate(Sub, da, lost), b)
                        }
                        Pow => {
                            let less = self.operate(Sub, b, ONE);
                            let (lower, inner) =
                                (self.operate(Pow, a, less), self.operate(Mul, b, da));
                            let grown = self.operate(Mul, id, db);
                            (Add, self.operate(Mul, lower, inner), self.operate(MulLog, grown, a))
                        }
                        MulLog => {
                            let grown = self.operate(Mul, a, db);
                            (Add, self.operate(MulLog, da, b), self.operate(Div, grown, b))
                        }
                    };
                    self.operate(join, left, right)
                }
                _ => ZERO,
            };
            slopes.push(slope);
            require!(
                self.nodes.len() <= MOST_NODES,
                "the expressions are too large to differentiate; simplify them"
            );
        }
        Ok(())
    }

    /// Keeps the nodes that the outputs need, and gives them slots that are reused once free.
    fn tape(&self, outputs: &[usize]) -> Tape {
        let mut last_use = vec![None; self.nodes.len()];
        outputs.iter().for_each(|&id| last_use[id] = Some(usize::MAX));
        for (id, node) in self.nodes.iter().enumerate().rev() {
            if last_use[id].is_some() {
                node.operands().for_each(|operand| _ = last_use[operand].get_or_insert(id));
            }
        }
        let (mut slot, mut free) = (vec![0; self.nodes.len()], Vec::new());
        let mut tape = Tape { steps: Vec::new(), outputs: Vec::new(), slots: 0 };
        for (id, &node) in self.nodes.iter().enumerate() {
            if last_use[id].is_none() {
                continue;
            }
            slot[id] = free.pop().unwrap_or(tape.slots);
            tape.slots = tape.slots.max(slot[id] + 1);
            let step = match node {
                Node::Apply(function, a) => Node::Apply(function, slot[a]),
                Node::Operate(operator, a, b) => Node::Operate(operator, slot[a], slot[b]),
                leaf => leaf,
            };
            tape.steps.push((slot[id], step));
            for operand in node.operands() {
                if last_use[operand].take_if(|last| *last == id).is_some() {
                    free.push(slot[operand]);
                }
            }
        }
        tape.outputs = outputs.iter().map(|&id| slot[id]).collect();
        tape
    }
}

/// Steps that each fill one slot from earlier ones.
#[derive(Clone, Debug)]
pub(crate) struct Tape {
    steps: Vec<(usize, Node)>,
    outputs: Vec<usize>,
    slots: usize,
}

#[inline(always)]
fn zip_with(out: &mut [f64], a: &[f64], b: &[f64], operator: Operator) {
    out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (a, b))| *out = operate(operator, *a, *b));
}

impl Tape {
    /// One column for each output, and one row for each row of `data`.
    pub fn run(&self, params: &[f64], data: &Table) -> Table {
        let mut table = Table::zeros(data.rows(), self.outputs.len());
        self.visit(params, data, |span, output, values| {
            table.column_mut(output)[span.range()].copy_from_slice(values);
        });
        table
    }

    /// Hands over each block's outputs in turn, with their positions.
    pub fn visit(&self, params: &[f64], data: &Table, mut take: impl FnMut(Span, usize, &[f64])) {
        let mut slots = vec![vec![0.0; data.rows().min(BLOCK)]; self.slots];
        // Slots whose node involves no column, and so is worked out for one row only.
        let mut uniform = vec![false; self.slots];
        for span in Span::cover(0..data.rows()) {
            vectorized!(for &(slot, step) in &self.steps {
                let mut taken = std::mem::take(&mut slots[slot]);
                uniform[slot] =
                    !matches!(step, Node::Column(_)) && step.operands().all(|a| uniform[a]);
                let out = &mut taken[..if uniform[slot] { 1 } else { span.len }];
                match step {
                    Node::Constant(bits) => out.fill(f64::from_bits(bits)),
                    Node::Param(index) => out.fill(params[index]),
                    Node::Column(index) => out.copy_from_slice(&data.column(index)[span.range()]),
                    Node::Apply(Function::Exp, a) => {
                        out.iter_mut().zip(&slots[a]).for_each(|(out, a)| *out = exp(*a))
                    }
                    Node::Apply(function, a) => {
                        out.iter_mut().zip(&slots[a]).for_each(|(out, a)| *out = function.of(*a))
                    }
                    Node::Operate(Operator::Add, a, b) => {
                        zip_with(out, &slots[a], &slots[b], Operator::Add)
                    }
                    Node::Operate(Operator::Sub, a, b) => {
                        zip_with(out, &slots[a], &slots[b], Operator::Sub)
                    }
                    Node::Operate(Operator::Mul, a, b) => {
                        zip_with(out, &slots[a], &slots[b], Operator::Mul)
                    }
                    Node::Operate(Operator::Div, a, b) => {
                        zip_with(out, &slots[a], &slots[b], Operator::Div)
                    }
                    Node::Operate(operator, a, b) => zip_with(out, &slots[a], &slots[b], operator),
                }
                if uniform[slot] {
                    let value = taken[0];
                    taken.fill(value);
                }
                slots[slot] = taken;
            });
            for (output, &slot) in self.outputs.iter().enumerate() {
                take(span, output, &slots[slot][..span.len]);
            }
        }
    }

    /// The outputs of expressions that use no columns.
    pub fn at(&self, params: &[f64]) -> Vec<f64> {
        self.run(params, &Table::zeros(1, 0)).view().row(0).to_vec()
    }
}

/// Expressions with those of their derivatives that are not zero everywhere.
#[derive(Clone, Debug)]
pub(crate) struct Derivatives {
    pub count: usize,
    /// Whether every first derivative is a constant.
    pub affine: bool,
    pub values: Tape,
    pub first: Tape,
    /// The expression and parameter of each output of `first`.
    pub first_index: Vec<(usize, usize)>,
    pub second: Tape,
    /// The expression and two parameters, the larger first, of each output of `second`.
    pub second_index: Vec<(usize, usize, usize)>,
}

impl Derivatives {
    pub fn new(exprs: &[Expr], params: usize, columns: usize) -> Result<Self> {
        let mut graph = Graph::new();
        let values = exprs
            .iter()
            .map(|expr| graph.read(expr, params, columns))
            .collect::<Result<Vec<_>>>()?;
        let plain = graph.nodes.len();
        let (mut first, mut first_index, mut second, mut second_index) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for param in 0..params {
            let mut slopes = Vec::new();
            graph.differentiate(param, &mut slopes, plain)?;
            for (expr, &id) in values.iter().enumerate().filter(|(_, id)| slopes[**id] != ZERO) {
                first.push(slopes[id]);
                first_index.push((expr, param));
            }
            let needed = first.iter().max().map_or(0, |id| id + 1);
            graph.differentiate(param, &mut slopes, needed)?;
            for (&id, &(expr, earlier)) in
                first.iter().zip(&first_index).filter(|(id, _)| slopes[**id] != ZERO)
            {
                second.push(slopes[id]);
                second_index.push((expr, param, earlier));
            }
        }
        let affine = first.iter().all(|&id| graph.value(id).is_some());
        let [values, first, second] = [values, first, second].map(|outputs| graph.tape(&outputs));
        Ok(Self { count: exprs.len(), affine, values, first, first_index, second, second_index })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_differences() {
        use Function::*;
        let (a, b) = (Expr::param(0), Expr::param(1));
        let functions = [
            Exp, Expm1, Log, Log1p, Sqrt, Abs, Sin, Cos, Tan, Atan, Sinh, Cosh, Tanh, Expit,
            NormalCdf, NormalPdf,
        ];
        let mut exprs = functions
            .map(|function| (a.clone() * b.clone().pow(3.0)).apply(function) * a.clone())
            .to_vec();
        exprs.push(a.clone().pow(b.clone() * a.clone()) / (b - a));
        let compiled = Derivatives::new(&exprs, 2, 0).unwrap();
        let at = [0.7, 1.1];
        let difference = |tape: &Tape, output: usize, param: usize| {
            let [up, down] = [1e-6, -1e-6].map(|step| {
                let mut moved = at;
                moved[param] += step;
                tape.at(&moved)[output]
            });
            (up - down) / 2e-6
        };
        assert_eq!(
            (compiled.first_index.len(), compiled.second_index.len()),
            (2 * exprs.len(), 3 * exprs.len())
        );
        for (exact, &(expr, param)) in compiled.first.at(&at).iter().zip(&compiled.first_index) {
            assert!((exact - difference(&compiled.values, expr, param)).abs() < 1e-7);
        }
        for (exact, &(expr, param, other)) in
            compiled.second.at(&at).iter().zip(&compiled.second_index)
        {
            let output =
                compiled.first_index.iter().position(|entry| *entry == (expr, other)).unwrap();
            assert!((exact - difference(&compiled.first, output, param)).abs() < 1e-6);
        }
    }
}
