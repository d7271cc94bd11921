//! The ways to drop digits.

/// An attachment's DECFLOAT rounding mode. Integers, doubles and text go to an exact type half
/// away from zero, whatever the mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rounding {
    Ceiling,
    Up,
    #[default]
    HalfUp,
    HalfEven,
    HalfDown,
    Down,
    Floor,
    /// Away from zero only if the last digit kept is 0 or 5.
    Reround,
}

/// The dropped digits, as a share of one unit of the last digit kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rest {
    Nothing,
    BelowHalf,
    Half,
    AboveHalf,
}

impl Rounding {
    /// Each mode under its name in `SET DECFLOAT ROUND`.
    pub const NAMED: [(&'static str, Self); 8] = [
        ("CEILING", Self::Ceiling),
        ("UP", Self::Up),
        ("HALF_UP", Self::HalfUp),
        ("HALF_EVEN", Self::HalfEven),
        ("HALF_DOWN", Self::HalfDown),
        ("DOWN", Self::Down),
        ("FLOOR", Self::Floor),
        ("REROUND", Self::Reround),
    ];

    pub fn from_name(name: &str) -> Option<Self> {
        let mut modes = Self::NAMED.into_iter();
        modes.find_map(|(known, mode)| known.eq_ignore_ascii_case(name).then_some(mode))
    }

    pub(super) fn goes_away_from_zero(self, negative: bool, kept: u128, rest: Rest) -> bool {
        rest != Rest::Nothing
            && match self {
                Self::Ceiling => !negative,
                Self::Up => true,
                Self::HalfUp => rest >= Rest::Half,
                Self::HalfEven => rest > Rest::Half || (rest == Rest::Half && kept % 2 == 1),
                Self::HalfDown => rest > Rest::Half,
                Self::Down => false,
                Self::Floor => negative,
                Self::Reround => kept.is_multiple_of(5),
            }
    }
}

impl Rest {
    /// `remainder` out of an even `unit`, followed by `more` digits that are not all zero.
    pub(super) fn of(remainder: u128, unit: u128, more: bool) -> Self {
        match remainder.cmp(&(unit / 2)) {
            std::cmp::Ordering::Less if remainder == 0 && !more => Self::Nothing,
            std::cmp::Ordering::Less => Self::BelowHalf,
            std::cmp::Ordering::Equal if !more => Self::Half,
            _ => Self::AboveHalf,
        }
    }
}
