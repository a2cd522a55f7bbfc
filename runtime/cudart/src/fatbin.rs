//! Finds the PTX in the fat binary that nvcc embeds in a program.

/// The length of the header before the entries. Its last eight bytes give theirs.
pub(crate) const HEADER_BYTES: usize = 16;

const PTX_ENTRY: u64 = 1;

fn number(bytes: &[u8], at: usize, length: usize) -> Option<u64> {
    Some(
        bytes
            .get(at..at + length)?
            .iter()
            .rev()
            .fold(0, |number, &byte| number << 8 | u64::from(byte)),
    )
}

/// The first entry that is PTX as plain text.
pub(crate) fn ptx(mut entries: &[u8]) -> Option<String> {
    loop {
        let (kind, header, length) =
            (number(entries, 0, 2)?, number(entries, 4, 4)?, number(entries, 8, 8)?);
        let (payload, rest) =
            entries.get(header.max(1) as usize..)?.split_at_checked(length as usize)?;
        let text = payload.split(|&byte| byte == 0).next()?;
        if kind == PTX_ENTRY
            && text.windows(b".address_size".len()).any(|window| window == b".address_size")
        {
            return Some(String::from_utf8_lossy(text).into_owned());
        }
        entries = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(kind: u8, payload: &[u8]) -> Vec<u8> {
        [&[kind, 0, 1, 1, 16, 0, 0, 0][..], &(payload.len() as u64).to_le_bytes(), payload].concat()
    }

    #[test]
    fn machine_code_is_skipped_and_a_cut_entry_is_refused() {
        let entries =
            [entry(2, b"\x7fELF .address_size"), entry(1, b".address_size 64\0\0")].concat();
        assert_eq!(ptx(&entries).as_deref(), Some(".address_size 64"));
        assert!((0..entries.len()).all(|length| ptx(&entries[..length]).is_none()));
    }
}
