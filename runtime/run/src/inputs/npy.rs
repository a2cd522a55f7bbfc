//! NumPy's `.npy` files, for arrays of plain numbers.

use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order};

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

    fn parse(mut data: &[u8]) -> Result<Self, String> {
        // The library would allocate whatever length a header claims.
        let length = match data.strip_prefix(MAGIC) {
            Some([1, _, a, b, ..]) => u32::from_le_bytes([*a, *b, 0, 0]),
            Some([2 | 3, _, a, b, c, d, ..]) => u32::from_le_bytes([*a, *b, *c, *d]),
            _ => return Err("it does not start as a .npy file does".into()),
        };
        if length as usize > data.len() {
            return Err("its header is cut short".into());
        }
        let header = NpyHeader::from_reader(&mut data)
            .map_err(|error| format!("its header is wrong: {error}"))?;
        let DType::Plain(named) = header.dtype() else {
            return Err("its elements are not plain numbers".into());
        };
        let ints =
            [1, 2, 4, 8].map(|bytes| [true, false].map(|signed| Scalar::Int { bytes, signed }));
        let others = [Scalar::Bool, Scalar::Half, Scalar::Float, Scalar::Double];
        let scalar = (ints.as_flattened().iter().chain(&others).copied())
            .find(|&scalar| descriptor(scalar)[1..] == named.to_string()[1..])
            .ok_or(format!("its type `{named}` is not an integer, float or bool"))?;
        let shape = header.shape().to_vec();
        if header.order() == Order::Fortran && shape.len() > 1 {
            return Err("it is in Fortran order; save numpy.ascontiguousarray of it".into());
        }
        let expected = shape.iter().fold(scalar.bytes(), |bytes, &it| bytes.saturating_mul(it));
        if expected != data.len() as u64 {
            return Err(format!(
                "its shape needs {expected} bytes of data, and it has {}",
                data.len()
            ));
        }
        let mut data = data.to_vec();
        if named.endianness() == Endianness::Big {
            data.chunks_mut(scalar.bytes() as usize).for_each(<[u8]>::reverse);
        }
        Ok(Self { scalar, shape, data })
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
    fn big_endian_elements_are_turned_round() {
        let mut file = longs([1 << 56, 2 << 56]).to_file();
        file.iter_mut().filter(|byte| **byte == b'<').for_each(|byte| *byte = b'>');
        assert_eq!(Array::parse(&file).unwrap().data, longs([1, 2]).data);
    }

    #[test]
    fn every_truncation_is_refused() {
        let file = longs([1, 2]).to_file();
        assert!((0..file.len()).all(|length| Array::parse(&file[..length]).is_err()));
    }
}
