//! NumPy's `.npy` files, for arrays of plain little-endian numbers.

use std::path::Path;

use super::number::Number;
use crate::signature::Scalar;

const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_BYTES: u64 = super::MAX_BUFFER_BYTES;

pub(crate) struct Array {
    pub scalar: Scalar,
    pub shape: Vec<u64>,
    pub data: Vec<u8>,
}

fn descriptor(scalar: Scalar) -> String {
    let (order, bytes) = (if scalar.bytes() == 1 { '|' } else { '<' }, scalar.bytes());
    let kind = match scalar {
        Scalar::Bool => 'b',
        Scalar::Int { signed: true, .. } => 'i',
        // NumPy has no bfloat16, so its bits are kept.
        Scalar::Int { .. } | Scalar::BFloat => 'u',
        Scalar::Half | Scalar::Float | Scalar::Double => 'f',
    };
    format!("{order}{kind}{bytes}")
}

impl Array {
    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let read = || {
            let meta = path.metadata().map_err(|error| error.to_string())?;
            if !meta.is_file() || meta.len() > MAX_BYTES {
                return Err(format!("it is not a file of at most {MAX_BYTES} bytes"));
            }
            Self::parse(&std::fs::read(path).map_err(|error| error.to_string())?)
        };
        read().map_err(|cause| format!("cannot read {}: {cause}", path.display()))
    }

    fn parse(file: &[u8]) -> Result<Self, String> {
        let (length, rest) = match file.strip_prefix(MAGIC) {
            Some([1, _, a, b, rest @ ..]) => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
            Some([2 | 3, _, a, b, c, d, rest @ ..]) => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
            _ => return Err("it does not start as a .npy file does".into()),
        };
        let (header, data) =
            rest.split_at_checked(length as usize).ok_or("its header is cut short")?;
        let header = String::from_utf8_lossy(header).replace('"', "'").replace(' ', "");
        let value = |key: &str, open: &str, close: char| {
            let (_, after) = header.split_once(&format!("'{key}':{open}"))?;
            Some(after.split_once(close)?.0)
        };

        let ints =
            [1, 2, 4, 8].map(|bytes| [true, false].map(|signed| Scalar::Int { bytes, signed }));
        let others = [Scalar::Bool, Scalar::Half, Scalar::Float, Scalar::Double];
        let named = value("descr", "'", '\'').ok_or("its elements are not plain numbers")?;
        let scalar = (ints.as_flattened().iter().chain(&others).copied())
            .find(|&scalar| descriptor(scalar) == named)
            .ok_or(format!("its type `{named}` is not a little-endian integer, float or bool"))?;
        let lengths = value("shape", "(", ')').ok_or("its header has no shape")?;
        let lengths = lengths.split(',').filter(|length| !length.is_empty());
        let shape: Vec<u64> =
            lengths.map(str::parse).collect::<Result<_, _>>().or(Err("its shape is malformed"))?;
        if header.contains("'fortran_order':True") && shape.len() > 1 {
            return Err("it is in Fortran order; save numpy.ascontiguousarray of it".into());
        }
        let expected = shape.iter().fold(scalar.bytes(), |bytes, &it| bytes.saturating_mul(it));
        if expected != data.len() as u64 {
            return Err(format!(
                "its shape needs {expected} bytes of data, and it has {}",
                data.len()
            ));
        }
        Ok(Self { scalar, shape, data: data.to_vec() })
    }

    /// The data as `scalar`s. NumPy's default types are wider than most kernels'.
    pub(crate) fn converted(&self, scalar: Scalar) -> Result<Vec<u8>, String> {
        if descriptor(self.scalar) == descriptor(scalar) {
            return Ok(self.data.clone());
        }
        let mut data = Vec::new();
        for (index, element) in self.data.chunks(self.scalar.bytes() as usize).enumerate() {
            let number = Number::decode(self.scalar, element);
            if !number.fits(scalar) {
                return Err(format!(
                    "element {index}, {number}, does not fit `{}`",
                    descriptor(scalar)
                ));
            }
            data.extend(&number.encode(scalar)[..scalar.bytes() as usize]);
        }
        Ok(data)
    }

    pub(crate) fn to_file(&self) -> Vec<u8> {
        let shape: String = self.shape.iter().map(|length| format!("{length},")).collect();
        let descr = descriptor(self.scalar);
        let header =
            format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");
        let before = MAGIC.len() + 4;
        let length = (before + header.len() + 1).next_multiple_of(64) - before;
        let header = format!("{header:<0$}\n", length - 1);
        [MAGIC, &[1, 0], &(length as u16).to_le_bytes(), header.as_bytes(), &self.data].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: Scalar = Scalar::Int { bytes: 8, signed: true };

    fn longs(values: [i64; 2]) -> Array {
        Array { scalar: LONG, shape: vec![1, 2], data: values.map(i64::to_le_bytes).concat() }
    }

    #[test]
    fn a_file_reads_back_and_narrows_only_what_fits() {
        let array = Array::parse(&longs([7, -1]).to_file()).unwrap();
        assert_eq!((array.scalar, array.shape.as_slice()), (LONG, [1, 2].as_slice()));
        assert_eq!(
            array.converted(Scalar::Int { bytes: 2, signed: true }).unwrap(),
            [7, 0, 255, 255]
        );
        assert_eq!(array.converted(Scalar::BYTE).unwrap_err(), "element 1, -1, does not fit `|u1`");
    }

    #[test]
    fn every_truncation_is_refused() {
        let file = longs([1, 2]).to_file();
        assert!((0..file.len()).all(|length| Array::parse(&file[..length]).is_err()));
    }
}
