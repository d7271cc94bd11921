//! Picks the rules of one family from the registry.
//!
//! rustfmt does not follow a `mod` that a macro declares, so name the rules' files to it:
//! `cargo fmt -- src/rules/*/*.rs`.

/// Keeps the code if the two families are the same.
macro_rules! if_same {
    (value value $($code:tt)*) => { $($code)* };
    (formula formula $($code:tt)*) => { $($code)* };
    (schema schema $($code:tt)*) => { $($code)* };
    (connection connection $($code:tt)*) => { $($code)* };
    ($wanted:ident $other:ident $($code:tt)*) => {};
}

macro_rules! modules {
    ($wanted:ident $($name:ident = $id:literal in $family:ident::$module:ident,)*) => {
        $($crate::rules::family::if_same! { $wanted $family pub mod $module; })*
    };
}

macro_rules! blocks {
    (
        $wanted:ident $rule:ident $file:ident $body:tt
        $($name:ident = $id:literal in $family:ident::$module:ident,)*
    ) => {
        $($crate::rules::family::if_same! { $wanted $family {
            use $crate::rules::$family::$module as $file;
            let $rule = $crate::model::rule::Rule::$name;
            $body;
        }})*
    };
}

/// Declares the modules of a family's rules.
macro_rules! declare {
    ($family:ident) => {
        $crate::model::rule::registry!($crate::rules::family::modules, $family);
    };
}

/// Repeats a block for each rule of a family, with a name for its `Rule` and one for its module.
/// The calls are direct, so a rule that does not care for a fact costs nothing.
macro_rules! each_rule {
    ($family:ident, |$rule:ident, $file:ident| $body:tt) => {
        $crate::model::rule::registry!($crate::rules::family::blocks, $family, $rule, $file, $body);
    };
}

pub(super) use {blocks, declare, each_rule, if_same, modules};
