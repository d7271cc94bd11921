//! What a value is known to be a multiple of, which tells `amount / 100.00` from `amount / 3`.

use super::graph::{Node, Op, Operator, exact};

pub(super) fn infer(nodes: &mut [Node]) {
    for id in 0..nodes.len() {
        nodes[id].factor = factor(&nodes[id], nodes).unwrap_or(1);
    }
}

/// Whether an exact division can leave a remainder in dialect 3.
pub fn cuts(division: &Node, nodes: &[Node]) -> bool {
    exact(division.types.three).is_some() && whole_quotient(division, nodes).is_none()
}

/// Firebird multiplies the dividend by the square of the divisor's power of ten, then divides.
fn whole_quotient(division: &Node, nodes: &[Node]) -> Option<u128> {
    let (dividend, divisor) = division.pair()?;
    let (raw, scale) = nodes[divisor].constant()?;
    let widened = nodes[dividend].factor.checked_mul(power(-2 * scale)?)?;
    (widened.checked_rem(raw.unsigned_abs())? == 0).then(|| widened / raw.unsigned_abs())
}

fn power(exponent: i16) -> Option<u128> {
    10_u128.checked_pow(exponent.try_into().ok()?)
}

fn factor(node: &Node, nodes: &[Node]) -> Option<u128> {
    if matches!(node.op, Op::Null) {
        return Some(0);
    }
    let (_, decimals) = exact(node.types.three)?;
    let rescaled = |operand: &Node| {
        if operand.factor == 0 {
            return Some(0);
        }
        let (_, own) = exact(operand.types.three)?;
        if own <= decimals {
            return operand.factor.checked_mul(power(decimals - own)?);
        }
        let step = power(own - decimals)?;
        (operand.factor.is_multiple_of(step)).then(|| operand.factor / step)
    };
    let mut operands = node.operands.iter().map(|&operand| &nodes[operand]);
    match node.op {
        Op::Literal { value, .. } => Some(value?.0.unsigned_abs()),
        Op::Arithmetic(Operator::Multiply) => operands.try_fold(1_u128, |product, operand| {
            product.checked_mul(operand.factor)
        }),
        Op::Arithmetic(Operator::Divide) => whole_quotient(node, nodes),
        Op::Round(kept) | Op::Trunc(kept) => {
            let step = power(decimals.saturating_sub(kept?).max(0))?;
            let before = operands.next().and_then(rescaled);
            Some(before.filter(|it| it.is_multiple_of(step)).unwrap_or(step))
        }
        Op::Arithmetic(_)
        | Op::Choice(_)
        | Op::Negate
        | Op::Abs
        | Op::Cast
        | Op::Sum
        | Op::Pick
        | Op::Alias => {
            operands.try_fold(0, |common, operand| Some(gcd(common, rescaled(operand)?)))
        }
        _ => None,
    }
}

fn gcd(mut a: u128, mut b: u128) -> u128 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}
