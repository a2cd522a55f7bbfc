//! The exact test for a conjunction of linear constraints, by isl.

use super::eliminate::{Linear, Row};
use isl_rs::{BasicSet, Context, DimType, LibISLError, Mat, Options, Space, Val};

/// A deterministic limit on one query. Running out leaves it undecided.
const MAX_OPERATIONS: u64 = 8_000;
/// Past these, single operations work on huge numbers, and their count no longer bounds the time.
/// The bits are those of each row's largest coefficient, summed.
const MAX_COEFFICIENT_BITS: u32 = 96;
const MAX_VARIABLES: usize = 48;
const ON_ERROR_CONTINUE: i32 = 1;

pub fn solve(rows: &[Row], variables: usize) -> Linear {
    let fits = |value: i128| i64::try_from(value).is_ok();
    let is_small = |row: &Row| fits(row.constant) && row.terms.iter().all(|term| fits(term.1));
    let bits = |row: &Row| row.terms.iter().map(|term| term.1.abs().max(1).ilog2()).max();
    let all_bits: u32 = rows.iter().filter_map(bits).sum();
    if variables > MAX_VARIABLES || all_bits > MAX_COEFFICIENT_BITS || !rows.iter().all(is_small) {
        return Linear::Undecided;
    }
    sample(&Context::alloc(), rows, variables).unwrap_or(Linear::Undecided)
}

fn matrix(context: &Context, rows: &[&Row], variables: usize) -> Result<Mat, LibISLError> {
    let mut matrix =
        Mat::alloc(context, 0, variables as u32 + 1)?.add_zero_rows(rows.len() as u32)?;
    for (index, row) in rows.iter().enumerate() {
        for (column, value) in
            row.terms.iter().map(|term| (term.0 + 1, term.1)).chain([(0, row.constant)])
        {
            matrix = matrix.set_element_val(
                index as i32,
                column as i32,
                Val::int_from_si(context, value as i64)?,
            )?;
        }
    }
    Ok(matrix)
}

fn sample(context: &Context, rows: &[Row], variables: usize) -> Result<Linear, LibISLError> {
    Options::set_on_error(context, ON_ERROR_CONTINUE)?;
    let (equalities, inequalities): (Vec<&Row>, Vec<&Row>) =
        rows.iter().partition(|row| row.is_equality);
    let set = BasicSet::from_constraint_matrices(
        Space::set_alloc(context, 0, variables as u32)?,
        matrix(context, &equalities, variables)?,
        matrix(context, &inequalities, variables)?,
        DimType::Cst,
        DimType::Set,
        DimType::Param,
        DimType::Div,
    )?;
    context.reset_operations();
    context.set_max_operations(MAX_OPERATIONS);
    let point = set.sample_point();
    context.set_max_operations(0);
    let point = point?;
    if point.is_void()? {
        return Ok(Linear::Empty(rows.iter().fold(0, |all, row| all | row.reasons)));
    }
    let mut values = Vec::new();
    for index in 0..variables {
        let value = point.get_coordinate_val(DimType::Set, index as i32)?;
        if value.get_d()?.abs() > 4e18 {
            return Ok(Linear::Undecided);
        }
        values.push(value.get_num_si()?.into());
    }
    Ok(Linear::Point(values))
}
