//! Launch shapes and arguments, as flags, ldls.toml and editors spell them.

use ldls_analysis::{Name, Overrides};

/// `X[,Y[,Z]]`
pub fn parse_dimensions(text: &str) -> Result<[u32; 3], String> {
    let sizes = text.split(',').map(|size| {
        size.trim().parse().map_err(|_| format!("`{size}` is not a size; write X, X,Y or X,Y,Z"))
    });
    dimensions(&sizes.collect::<Result<Vec<u32>, _>>()?)
}

pub fn dimensions(sizes: &[u32]) -> Result<[u32; 3], String> {
    if !(1..=3).contains(&sizes.len()) {
        return Err(format!("a launch has one to three sizes, not {}", sizes.len()));
    }
    if sizes.contains(&0) {
        return Err("each size must be at least 1".into());
    }
    Ok([0, 1, 2].map(|axis| sizes.get(axis).copied().unwrap_or(1)))
}

/// `NAME=VALUE`
pub fn parse_argument(text: &str) -> Result<(Name, String), String> {
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => {
            Ok((name.into(), value.into()))
        }
        _ => Err(format!("`{text}` is not NAME=VALUE, such as n=1024 or idx=permutation")),
    }
}

/// `block=16,16 grid=4 n=1024`, as in an annotation. These win over what `overrides` holds.
pub fn parse_launch(text: &str, overrides: &mut Overrides) -> Result<(), String> {
    let mut given = Overrides { kernel: overrides.kernel.clone(), ..Overrides::default() };
    for word in shlex::split(text).ok_or("a quote is not closed")? {
        match parse_argument(&word)? {
            (name, sizes) if name == "block" => given.block_dim = Some(parse_dimensions(&sizes)?),
            (name, sizes) if name == "grid" => given.grid_dim = Some(parse_dimensions(&sizes)?),
            argument => given.args.push(argument),
        }
    }
    fill_in(&mut given, overrides);
    *overrides = given;
    Ok(())
}

/// Takes from `defaults` what `overrides` leaves open.
pub fn fill_in(overrides: &mut Overrides, defaults: &Overrides) {
    overrides.block_dim = overrides.block_dim.or(defaults.block_dim);
    overrides.grid_dim = overrides.grid_dim.or(defaults.grid_dim);
    overrides.warp_lockstep |= defaults.warp_lockstep;
    for argument in &defaults.args {
        if overrides.args.iter().all(|(name, _)| *name != argument.0) {
            overrides.args.push(argument.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_sizes_are_one_and_bad_ones_are_named() {
        assert_eq!(parse_dimensions("16, 8"), Ok([16, 8, 1]));
        assert!(parse_dimensions("16x8").unwrap_err().contains("`16x8`"));
        assert!(parse_dimensions("1,1,1,1").unwrap_err().contains("not 4"));
        assert!(parse_dimensions("0").unwrap_err().contains("at least 1"));
    }

    #[test]
    fn a_launch_wins_over_earlier_values_and_keeps_the_rest() {
        let mut overrides = Overrides::default();
        parse_launch("block=8 grid=2 n=1 m=2", &mut overrides).unwrap();
        parse_launch("block=4,4 n=3", &mut overrides).unwrap();
        assert_eq!((overrides.block_dim, overrides.grid_dim), (Some([4, 4, 1]), Some([2, 1, 1])));
        assert_eq!(overrides.args, [("n".into(), "3".into()), ("m".into(), "2".into())]);
    }
}
