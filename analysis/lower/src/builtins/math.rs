//! Functions without effects. Those that indices are computed with are exact.

use super::Call;
use super::libc::listed;
use crate::machine::Machine;
use crate::operand::{Operand, Value};
use crate::scalars::{common_type, exact_integer, to_float};
use crate::types::Type;
use ldls_model::{Cond, Range, Term};
use ldls_syntax::ast::BinaryOp;

/// Each also has forms that end in `f` and `l`.
const REAL: &str = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh sinpi cospi exp exp2 exp10 \
    expm1 log log2 log10 log1p logb pow sqrt rsqrt cbrt rcbrt hypot rhypot norm3d rnorm3d norm4d fabs fmod remainder \
    fmin fmax fdim fma floor ceil round trunc rint nearbyint erf erfc erfinv erfcinv erfcx tgamma lgamma normcdf \
    normcdfinv copysign ldexp scalbn nextafter j0 j1 jn y0 y1 yn nan fdivide saturate creal cimag cabs carg cexp csqrt \
    conj cpow clog hexp hlog hsqrt hrsqrt hrcp hsin hcos htanh omp_get_wtick";
const INTEGER: &str = "isnan isinf isfinite isnormal signbit lround llround lrint llrint ilogb isdigit isalpha \
    isalnum isspace isupper islower toupper tolower";

impl Machine<'_> {
    pub fn math_builtin(&mut self, call: &Call) -> Option<Operand> {
        let name = call.name;
        if let Some(ty) = name.strip_prefix("make_").and_then(|name| self.header_type(&name.into()))
        {
            return Some(self.construct(&ty, call.args.to_vec(), call.span));
        }
        let in_list = |list| {
            listed(list, name)
                || name.strip_suffix(['f', 'l']).is_some_and(|name| listed(list, name))
        };
        let is_exact = listed("min max umin umax llmin llmax ullmin ullmax abs labs llabs", name);
        // Device intrinsics that take no pointer only compute.
        let is_intrinsic =
            (name.starts_with("__") || name.starts_with("cuC") || name.starts_with("h2"))
                && call.args.iter().all(|arg| arg.ty().pointee().is_none())
                && !call.args.is_empty()
                && !["sync", "barrier", "fence"].iter().any(|word| name.contains(word));
        if !(is_exact || is_intrinsic || in_list(REAL) || in_list(INTEGER)) {
            return None;
        }
        // A function of another library may have such a name.
        let takes_memory = call.args.iter().any(|arg| arg.ty().pointee().is_some());
        let is_choice = is_exact && call.args.len() == 2;
        if (takes_memory && !is_choice && !name.starts_with("nan"))
            || (is_exact && call.args.len() > 2)
        {
            return None;
        }
        if is_choice {
            self.overloaded("<", call.args, call.span);
        }
        let vector = call.args.iter().map(Operand::ty).find(Type::is_aggregate);
        let values: Vec<Value> = call.args.iter().map(|arg| self.rvalue(arg.clone())).collect();
        if let Some(result) = self.exact_result(name, &values) {
            return Some(result.into());
        }
        let terms = values.iter().map(|value| value.term.clone()).collect();
        let (ty, range) = match name
            .trim_start_matches("__builtin")
            .trim_start_matches('_')
            .trim_end_matches('l')
        {
            "popc" | "popcount" | "clz" | "ctz" | "ffs" => {
                (Type::int(), Range::new(0, if name.ends_with('l') { 64 } else { 32 }))
            }
            _ if in_list(REAL) => {
                (Type::float(if name.ends_with('f') { 4 } else { 8 }), Range::ALL)
            }
            _ if in_list(INTEGER) => (Type::int(), Range::ALL),
            _ if is_exact => (values.first()?.ty.clone(), Range::ALL),
            _ => match vector
                .filter(|_| name.ends_with('2') || name.starts_with("cuC") && name.len() < 8)
            {
                Some(ty) => return Some(self.unknown_value_of(call, &ty)),
                None => (Type::foreign(), Range::ALL),
            },
        };
        Some(Value::new(Term::uninterpreted(name, terms, range), ty).into())
    }

    fn exact_result(&mut self, name: &str, values: &[Value]) -> Option<Value> {
        let integers = values.iter().all(|value| !value.ty.is_float());
        let count = |bits: u32| Some(Value::int(bits));
        match (name, values) {
            ("__mul24" | "__umul24", [a, b]) => {
                Some(Value::new(&a.term * &b.term, Type::integer(4, name == "__mul24")))
            }
            ("abs" | "labs" | "llabs", [a]) if integers => {
                Some(Value::new(a.term.maximum(&-&a.term), a.ty.clone()))
            }
            ("fminf" | "fmin" | "fmaxf" | "fmax", [a, b]) => {
                let ty = Type::float(8);
                let (a, b) = (self.convert(a.clone(), &ty).term, self.convert(b.clone(), &ty).term);
                let (a, b) = (exact_integer(&a)?, exact_integer(&b)?);
                Some(Value::new(
                    to_float(if name.contains("min") { a.minimum(b) } else { a.maximum(b) }),
                    ty,
                ))
            }
            (_, [a, b])
                if integers
                    && !name.starts_with('_')
                    && (name.ends_with("min") || name.ends_with("max")) =>
            {
                let is_first: Cond = self.compare(
                    if name.ends_with("min") { BinaryOp::Le } else { BinaryOp::Ge },
                    a.clone(),
                    b.clone(),
                );
                Some(Value::new(
                    Term::select(&is_first, &a.term, &b.term),
                    common_type(&a.ty, &b.ty),
                ))
            }
            ("ceil" | "ceilf" | "floor" | "floorf", [a]) => {
                let whole = match (self.integer_ratio(&a.term), exact_integer(&a.term)) {
                    (Some((a, b)), _) if name.starts_with("ceil") => (a + b - 1).floor_div(b),
                    (Some((a, b)), _) => a.floor_div(b),
                    (None, whole) => whole.or(integers.then_some(&a.term))?.clone(),
                };
                Some(Value::new(to_float(whole), Type::float(8)))
            }
            ("__popc" | "__builtin_popcount", [a]) => count((a.term.as_int()? as u32).count_ones()),
            ("__clz" | "__builtin_clz", [a]) => count((a.term.as_int()? as u32).leading_zeros()),
            ("__ffs" | "__builtin_ffs", [a]) => {
                count(((a.term.as_int()? as u32).trailing_zeros() + 1) % 33)
            }
            _ => None,
        }
    }
}
