//! The few lane operations that need the processor's own instructions, and the choice of processor.

#![allow(unsafe_code)]

use super::lanes::{LANES, Mask, Plane, lanes};

/// Loads that all fall within this many bytes are served from two registers, with no gather.
pub(crate) const WINDOW: usize = 128;

/// A value of an implementing type proves that the processor has its instructions.
pub(crate) trait Simd: Copy {
    #[inline(always)]
    fn nonzero(self, plane: &Plane) -> Mask {
        (0..LANES).fold(0, |mask, lane| mask | u32::from(plane.0[lane] != 0) << lane)
    }

    /// Gives each lane the value of the lane before, and lane 0 anything.
    #[inline(always)]
    fn shift_up(self, plane: &Plane) -> Plane {
        let mut shifted = *plane;
        shifted.0[1..].copy_from_slice(&plane.0[..LANES - 1]);
        shifted
    }

    /// Copies the lanes of `mask`.
    #[inline(always)]
    fn assign(self, to: &mut Plane, from: &Plane, mask: Mask) {
        if mask == Mask::MAX {
            *to = *from;
        } else {
            *to = Plane::from_fn(
                |lane| if mask & 1 << lane != 0 { from.0[lane] } else { to.0[lane] },
            );
        }
    }

    /// Lanes outside `mask` get any value.
    ///
    /// # Safety
    /// `readable` bytes at `start` must be valid, and hold four at the offset of each lane of `mask`.
    #[inline(always)]
    unsafe fn gather(self, start: *const u8, _readable: u64, offsets: &Plane, mask: Mask) -> Plane {
        let mut values = Plane::ZERO;
        for lane in lanes(mask) {
            // SAFETY: the caller vouches for this lane's offset.
            values.0[lane] =
                unsafe { start.add(offsets.0[lane] as usize).cast::<u32>().read_unaligned() };
        }
        values
    }

    /// # Safety
    /// Four bytes must be writable at the offset from `start` of each lane of `mask`.
    #[inline(always)]
    unsafe fn scatter(self, start: *mut u8, offsets: &Plane, mask: Mask, values: &Plane) {
        if mask == Mask::MAX && is_consecutive(self, offsets, 4) {
            // SAFETY: the lanes' words are exactly these 128 bytes.
            return unsafe {
                start.add(offsets.0[0] as usize).cast::<[u32; LANES]>().write_unaligned(values.0)
            };
        }
        for lane in lanes(mask) {
            // SAFETY: the caller vouches for this lane's offset.
            unsafe {
                start.add(offsets.0[lane] as usize).cast::<u32>().write_unaligned(values.0[lane])
            };
        }
    }
}

/// Whether each lane's offset is `size` more than that of the lane before.
#[inline(always)]
pub(crate) fn is_consecutive(simd: impl Simd, offsets: &Plane, size: u32) -> bool {
    let first = offsets.0[0];
    first < u32::MAX - size * LANES as u32
        && simd.nonzero(&Plane::from_fn(|lane| offsets.0[lane] ^ (first + size * lane as u32))) == 0
}

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Simd for Portable {}

/// Code to be compiled once for each instruction set. `run` must be `#[inline(always)]`.
pub(crate) trait Vectorized {
    type Output;
    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

#[derive(Clone, Copy)]
pub(crate) enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(x86::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(x86::Avx512),
}

impl InstructionSet {
    /// Those that this processor has, the widest last.
    pub fn available() -> Vec<Self> {
        let portable = std::iter::once(Self::Portable);
        #[cfg(target_arch = "x86_64")]
        let portable = portable
            .chain(x86::Avx2::detect().map(Self::Avx2))
            .chain(x86::Avx512::detect().map(Self::Avx512));
        portable.collect()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
        }
    }

    pub fn run<V: Vectorized>(self, work: V) -> V::Output {
        match self {
            Self::Portable => run_portable(work),
            // SAFETY: the token exists only where the processor has the features.
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(token) => unsafe { x86::run_avx2(token, work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(token) => unsafe { x86::run_avx512(token, work) },
        }
    }
}

#[inline(never)]
fn run_portable<V: Vectorized>(work: V) -> V::Output {
    work.run(Portable)
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::*;

    #[derive(Clone, Copy)]
    pub(crate) struct Avx2(());

    #[derive(Clone, Copy)]
    pub(crate) struct Avx512(());

    impl Avx2 {
        pub fn detect() -> Option<Self> {
            let bits = is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2")
                && is_x86_feature_detected!("popcnt");
            (bits && is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"))
                .then_some(Avx2(()))
        }
    }

    impl Avx512 {
        pub fn detect() -> Option<Self> {
            let base = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl");
            let all = base
                && is_x86_feature_detected!("avx512dq")
                && is_x86_feature_detected!("avx512bw");
            Avx2::detect().filter(|_| all).map(|_| Avx512(()))
        }
    }

    #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt")]
    pub(super) fn run_avx2<V: Vectorized>(token: Avx2, work: V) -> V::Output {
        work.run(token)
    }

    #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt,avx512f,avx512vl,avx512dq,avx512bw")]
    pub(super) fn run_avx512<V: Vectorized>(token: Avx512, work: V) -> V::Output {
        work.run(token)
    }

    impl Simd for Avx2 {
        #[inline(always)]
        fn nonzero(self, plane: &Plane) -> Mask {
            let mut zero = 0;
            // SAFETY: `self` proves AVX2, and a plane is four vectors.
            unsafe {
                for (index, part) in
                    transmute::<Plane, [__m256i; 4]>(*plane).into_iter().enumerate()
                {
                    let equal =
                        _mm256_castsi256_ps(_mm256_cmpeq_epi32(part, _mm256_setzero_si256()));
                    zero |= (_mm256_movemask_ps(equal) as Mask) << (8 * index);
                }
            }
            !zero
        }

        #[inline(always)]
        unsafe fn gather(
            self,
            start: *const u8,
            readable: u64,
            offsets: &Plane,
            mask: Mask,
        ) -> Plane {
            // SAFETY: `self` proves AVX2. Each load is within `readable` bytes, or of words that the caller vouches for.
            unsafe {
                let mut parts = transmute::<Plane, [__m256i; 4]>(*offsets);
                for (index, part) in parts.iter_mut().enumerate() {
                    let active = mask >> (8 * index) & 0xff;
                    let first = offsets.0[(8 * index + active.trailing_zeros() as usize) % LANES];
                    let relative = _mm256_sub_epi32(*part, _mm256_set1_epi32(first as i32));
                    let near = _mm256_cmpeq_epi32(
                        _mm256_andnot_si256(_mm256_set1_epi32(28), relative),
                        _mm256_setzero_si256(),
                    );
                    let near = _mm256_movemask_ps(_mm256_castsi256_ps(near)) as Mask;
                    *part = if active & !near == 0 && u64::from(first) + 32 <= readable {
                        let window = _mm256_loadu_si256(start.add(first as usize).cast());
                        _mm256_permutevar8x32_epi32(window, _mm256_srli_epi32::<2>(relative))
                    } else {
                        let bits = _mm256_sllv_epi32(
                            _mm256_set1_epi32(active as i32),
                            _mm256_setr_epi32(31, 30, 29, 28, 27, 26, 25, 24),
                        );
                        let signed = _mm256_xor_si256(*part, _mm256_set1_epi32(i32::MIN));
                        _mm256_mask_i32gather_epi32::<1>(
                            _mm256_setzero_si256(),
                            start.wrapping_add(1 << 31).cast(),
                            signed,
                            bits,
                        )
                    };
                }
                transmute::<[__m256i; 4], Plane>(parts)
            }
        }
    }

    impl Simd for Avx512 {
        #[inline(always)]
        fn nonzero(self, plane: &Plane) -> Mask {
            // SAFETY: `self` proves AVX-512, and a plane is two vectors.
            unsafe {
                let [low, high] = transmute::<Plane, [__m512i; 2]>(*plane);
                Mask::from(_mm512_test_epi32_mask(low, low))
                    | Mask::from(_mm512_test_epi32_mask(high, high)) << 16
            }
        }

        #[inline(always)]
        fn shift_up(self, plane: &Plane) -> Plane {
            // SAFETY: as in `nonzero`.
            unsafe {
                let [low, high] = transmute::<Plane, [__m512i; 2]>(*plane);
                transmute::<[__m512i; 2], Plane>([
                    _mm512_alignr_epi32::<15>(low, high),
                    _mm512_alignr_epi32::<15>(high, low),
                ])
            }
        }

        #[inline(always)]
        fn assign(self, to: &mut Plane, from: &Plane, mask: Mask) {
            // SAFETY: as in `nonzero`. A blend, unlike a masked store, forwards to the next load.
            unsafe {
                let (old, new) = (
                    transmute::<Plane, [__m512i; 2]>(*to),
                    transmute::<Plane, [__m512i; 2]>(*from),
                );
                let low = _mm512_mask_blend_epi32(mask as u16, old[0], new[0]);
                *to = transmute::<[__m512i; 2], Plane>([
                    low,
                    _mm512_mask_blend_epi32((mask >> 16) as u16, old[1], new[1]),
                ]);
            }
        }

        #[inline(always)]
        unsafe fn gather(
            self,
            start: *const u8,
            readable: u64,
            offsets: &Plane,
            mask: Mask,
        ) -> Plane {
            // SAFETY: `self` proves AVX-512. Each load is within `readable` bytes, or of words that the caller vouches for.
            unsafe {
                let mut parts = transmute::<Plane, [__m512i; 2]>(*offsets);
                for (index, part) in parts.iter_mut().enumerate() {
                    let active = (mask >> (16 * index)) as u16;
                    let first = offsets.0[(16 * index + active.trailing_zeros() as usize) % LANES];
                    let relative = _mm512_sub_epi32(*part, _mm512_set1_epi32(first as i32));
                    let far = _mm512_mask_test_epi32_mask(
                        active,
                        relative,
                        _mm512_set1_epi32(!(WINDOW as i32 - 4)),
                    );
                    *part = if far == 0 && u64::from(first) + WINDOW as u64 <= readable {
                        let window = start.add(first as usize);
                        let (low, high) = (
                            _mm512_loadu_si512(window.cast()),
                            _mm512_loadu_si512(window.add(64).cast()),
                        );
                        _mm512_permutex2var_epi32(low, _mm512_srli_epi32::<2>(relative), high)
                    } else {
                        // A gather's offsets are signed, so they are taken from the middle of the range.
                        let signed = _mm512_xor_si512(*part, _mm512_set1_epi32(i32::MIN));
                        _mm512_mask_i32gather_epi32::<1>(
                            _mm512_setzero_si512(),
                            active,
                            signed,
                            start.wrapping_add(1 << 31).cast(),
                        )
                    };
                }
                transmute::<[__m512i; 2], Plane>(parts)
            }
        }
    }
}
