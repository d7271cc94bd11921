use super::Facts;
use crate::model::finding::Finding;
use crate::model::rule::Rule;
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "An amount goes through a FLOAT or DOUBLE and comes out wrong",
    why: "Binary floating point cannot hold most decimal fractions. A product that should be \
          exactly half a cent falls just short and is rounded down, and a balance that should be \
          zero is 0.000000000000007. One `10e0` or one DOUBLE PRECISION variable makes a whole \
          formula of NUMERICs binary.\n\n\
          It fires when such a formula is stored, cast or rounded to 2, 3 or 4 decimals, is cut to \
          a whole number, or is tested for equality or against zero, and some inputs give a wrong \
          number. It is a `warning` if real inputs do, or 1 in 1,000 made-up ones. It also fires \
          when a client reads a sum of doubles as a crumb such as 7e-15.\n\n\
          It is quiet for columns that `scan` finds to hold measurements, for the results of SQRT \
          and its kin, and for the doubles that dialect 1 makes of NUMERICs, which have rules of \
          their own.",
    example: "\
CREATE TABLE payroll (hours DOUBLE PRECISION, rate DOUBLE PRECISION, pay NUMERIC(9,2));
INSERT INTO payroll (hours, rate) VALUES (151.50, 12.53);
UPDATE payroll SET pay = hours * rate;  -- 1898.29, though the product is 1898.295",
    fix: "Keep amounts in NUMERIC columns and variables. Until then, round the binary error away \
          before it is rounded to the cent or compared: `ROUND(hours * rate, 6)`.",
};

pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    facts.worked(Rule::FloatArithmetic)
}
