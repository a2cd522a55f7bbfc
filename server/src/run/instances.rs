//! Which region a kernel is that only its symbol names.

use ldls_analysis::Region;
use ldls_run::Kernels;

use super::claims::lines_of;

pub(super) fn identifier(region: &Region) -> &str {
    region.path.last().map_or("", |name| name)
}

/// The kernels whose code is the region's.
pub(super) fn defined_in<'m>(module: &'m Kernels, region: &Region) -> Vec<&'m str> {
    module.defined_at(identifier(region), region.location.path(), lines_of(&region.location).lines)
}

/// A demangler writes the argument `64u` as `(unsigned int)64`.
fn without_casts(arguments: &str) -> String {
    let mut pieces = arguments.split('(');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, piece| match piece.split_once(')') {
        Some((_, value)) if value.starts_with(|c: char| c.is_ascii_digit() || c == '-') => {
            text + value
        }
        _ => text + "(" + piece,
    })
}

/// Whether the two spell one instance of a template, or one plain kernel.
pub(super) fn is_same_instance(region: &Region, ptx_name: &str) -> bool {
    identifier(region) == ldls_run::source_name(ptx_name)
        && has_same_arguments(&region.name, ptx_name)
}

fn has_same_arguments(name: &str, ptx_name: &str) -> bool {
    let arguments = |name: &str| -> Vec<String> {
        let list = name.split_once('<').map_or("", |(_, list)| list);
        let list = without_casts(list).replace("true", "1").replace("false", "0");
        let words =
            list.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
        let without_suffix = |word: &str| match word.starts_with(|c: char| c.is_ascii_digit()) {
            true => word.trim_end_matches(['u', 'l']).to_owned(),
            false => word.to_owned(),
        };
        words.map(without_suffix).collect()
    };
    arguments(name) == arguments(&ldls_run::qualified_name(ptx_name))
}

/// Whether the region is this instance, or a template whose instances are not known.
pub(super) fn is_kernel_of(region: &Region, ptx_name: &str) -> bool {
    is_same_instance(region, ptx_name) || region.name == ldls_run::source_name(ptx_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn instances_are_told_apart_however_their_arguments_are_spelled() {
        let unsigned = "_Z1kILj64ELb1EEvPf";
        assert!(has_same_arguments("k<64, true>", unsigned));
        assert!(!has_same_arguments("k<128, true>", unsigned));
        assert!(has_same_arguments("k<unsigned int, -3>", "_Z1kIjLln3EEvPf"));
    }
}
