//! Reads TOML so that a mistake costs only its own key.

use ldls_analysis::SourceFile;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::ConfigError;

/// What is left once each wrong key is taken out, and what was wrong with those.
pub fn deserialize<T: DeserializeOwned + Default>(file: &SourceFile) -> (T, Vec<ConfigError>) {
    let offset = |error: &toml::de::Error| error.span().map_or(0, |span| span.start);
    let located =
        |error: &toml::de::Error| ConfigError::at(file, offset(error), error.message().trim());
    let (mut table, syntax) = DeTable::parse_recoverable(file.text());
    // Later syntax errors mostly follow from the first.
    let mut errors: Vec<_> = syntax.iter().take(1).map(located).collect();
    syntax.iter().for_each(|error| _ = remove_key(table.get_mut(), offset(error)));
    loop {
        let error = match T::deserialize(Deserializer::from(table.clone())) {
            Ok(value) => return (value, errors),
            Err(error) => error,
        };
        let line = |offset| file.line_of(offset);
        if syntax.iter().all(|it| line(offset(it)) != line(offset(&error))) {
            errors.push(located(&error));
        }
        if !remove_key(table.get_mut(), offset(&error)) {
            return (T::default(), errors);
        }
    }
}

/// Removes the innermost key that holds `offset` in its name or its value, and says whether there is one.
fn remove_key(table: &mut DeTable<'_>, offset: usize) -> bool {
    let is_inside = |(_, value): (_, &mut Spanned<DeValue<'_>>)| match value.get_mut() {
        DeValue::Table(inner) => remove_key(inner, offset),
        _ => false,
    };
    if table.iter_mut().any(is_inside) {
        return true;
    }
    let holder = table
        .iter()
        .find(|(key, value)| key.span().contains(&offset) || value.span().contains(&offset));
    holder.map(|(key, _)| key.clone()).is_some_and(|key| table.remove(&key).is_some())
}
