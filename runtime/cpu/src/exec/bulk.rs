//! Bulk and tensor copies. PTX ISA, `cp.async.bulk`, `cp.reduce.async.bulk`, `cp.async.bulk.tensor`
//! and `st.async`.

use ldls_device::FaultKind;

use super::access::{Addresses, next_span};
use super::deferred::{Issuer, Transfer};
use super::lanes::{LaneAccess, Plane, lanes};
use super::simd::Portable;
use super::{Context, Flow};
use crate::alu::Alu;
use crate::ir::{Bulk, Extent, MbarrierOp, Queue};
use crate::memory::address;
use crate::tensor_map::{TensorMap, swizzled};

const PIECE: u32 = 16;
/// More than any shared memory holds.
const MAX_BYTES: u64 = 1 << 18;

#[derive(Clone, Copy)]
struct Piece {
    to: Option<u64>,
    from: Option<u64>,
    bytes: u32,
    /// Where it is read from nowhere.
    value: u128,
}

fn contiguous(to: Option<u64>, from: Option<u64>, bytes: u64) -> Vec<Piece> {
    let piece = |at: u64| {
        let moved = |start: Option<u64>| start.map(|it| it.wrapping_add(at));
        Piece { to: moved(to), from: moved(from), bytes: PIECE, value: 0 }
    };
    (0..bytes.min(MAX_BYTES)).step_by(PIECE as usize).map(piece).collect()
}

impl Context<'_, '_> {
    pub(super) fn bulk(&mut self, bulk: Bulk, registers: &[Plane], lane: usize) -> Flow {
        let operands =
            Vec::from_iter(self.detail().sources.iter().map(|&it| registers.read(it, lane)));
        let (&[to, from, mbarrier, multicast], extent) =
            operands.split_first_chunk().unwrap_or((&[0; 4], &[]));
        let mut reduction = bulk.reduction;
        let (mut pieces, map) = match bulk.extent {
            Extent::Bytes if extent[0] % u64::from(PIECE) != 0 => {
                let cause =
                    format!("a bulk copy moves a multiple of {PIECE} bytes, and not {}", extent[0]);
                return Err(self.fault(FaultKind::Other(cause), lane));
            }
            Extent::Bytes => (contiguous(Some(to), Some(from), extent[0]), None),
            Extent::Values(bytes) => {
                let piece = |(at, &value): (u64, &u64)| Piece {
                    to: Some(to.wrapping_add(at * u64::from(bytes))),
                    from: None,
                    bytes,
                    value: value.into(),
                };
                ((0..).zip(extent).map(piece).collect(), None)
            }
            Extent::Tile { is_load } => {
                let (map, shared) = if is_load { (from, to) } else { (to, from) };
                let pieces = self.tile(map, shared, extent, lane, &mut reduction)?;
                let reversed =
                    |it: Piece| if is_load { it } else { Piece { to: it.from, from: it.to, ..it } };
                (
                    pieces
                        .into_iter()
                        .map(reversed)
                        .filter(|it| is_load || it.from.is_some())
                        .collect(),
                    Some((map, shared)),
                )
            }
        };
        pieces.sort_by_key(|piece| piece.bytes);
        let bytes = pieces.iter().map(|piece| u64::from(piece.bytes)).sum();
        let own_rank = self.block.rank;
        let mut ranks = Vec::from_iter(lanes(multicast as u32).map(|rank| Some(rank as u32)));
        ranks.sort_by_key(|rank| *rank != Some(own_rank));
        ranks.resize(ranks.len().max(1), None);
        for (turn, rank) in ranks.into_iter().enumerate() {
            let placed = |at: u64| rank.map_or(at, |rank| address::with_rank(at, rank));
            let gate = (mbarrier != 0).then(|| self.gate_at(placed(mbarrier)));
            let issuer = |queue| Issuer {
                lane,
                queue: if gate.is_some() { Queue::Signalled } else { queue },
                gate,
            };
            for alike in pieces.chunk_by_mut(|one, next| one.bytes == next.bytes) {
                if turn == 0 {
                    self.read_pieces(issuer(Queue::BulkReads), alike)?;
                }
                self.write_pieces(issuer(Queue::BulkWrites), alike, &placed, reduction)?;
            }
            if let (Some(survey), Some((map, shared))) =
                (&mut self.worker.survey, map.filter(|_| bytes == 0))
            {
                survey.note_copy(map, shared as u32, gate);
            }
            if gate.is_some() {
                self.on_mbarrier(MbarrierOp::CompleteBytes, placed(mbarrier), bytes, 1 << lane)?;
            }
        }
        Ok(())
    }

    fn read_pieces(&mut self, issuer: Issuer, pieces: &mut [Piece]) -> Flow {
        let addresses = Vec::from_iter(pieces.iter().filter_map(|piece| piece.from));
        let mut values = vec![0; addresses.len()];
        self.transfer(issuer, &addresses, pieces[0].bytes, Transfer::Read(&mut values))?;
        pieces
            .iter_mut()
            .filter(|it| it.from.is_some())
            .zip(values)
            .for_each(|(it, value)| it.value = value);
        Ok(())
    }

    fn write_pieces(
        &mut self,
        issuer: Issuer,
        pieces: &[Piece],
        placed: &dyn Fn(u64) -> u64,
        reduction: Option<Alu>,
    ) -> Flow {
        let size = reduction.map_or(pieces[0].bytes, |alu| alu.ty.size());
        let parts = |piece: &Piece| {
            let Piece { to, bytes, value, .. } = *piece;
            let part =
                move |at: u32| Some((placed(to?).wrapping_add(at.into()), value >> (8 * at)));
            (0..bytes).step_by(size as usize).filter_map(part)
        };
        let (addresses, values): (Vec<_>, Vec<_>) = pieces.iter().flat_map(parts).unzip();
        let transfer =
            reduction.map_or(Transfer::Write(&values), |alu| Transfer::Combine(&values, alu));
        self.transfer(issuer, &addresses, size, transfer)
    }

    /// The pieces of a load of the box at `corner` into `shared`.
    fn tile(
        &mut self,
        map: u64,
        shared: u64,
        corner: &[u64],
        lane: usize,
        reduction: &mut Option<Alu>,
    ) -> Flow<Vec<Piece>> {
        let Some(tensor) = self.tensor_map(map) else {
            if self.worker.survey.is_some() {
                return Ok(Vec::new());
            } else if let Some(&bytes) = self.grid.made_up_boxes.get().and_then(|it| it.get(&map)) {
                return Ok(contiguous(Some(shared), None, bytes.into()));
            }
            let cause = "the copy's tensor map was not made by cuTensorMapEncodeTiled";
            return Err(self.fault(FaultKind::Other(cause.into()), lane));
        };
        let cause = match () {
            _ if tensor.rank as usize != corner.len() => {
                format!(
                    "a copy in {} dimensions is given a tensor map with {}",
                    corner.len(),
                    tensor.rank
                )
            }
            _ if tensor.box_bytes() > MAX_BYTES => {
                format!("a box of {} bytes fits no shared memory", tensor.box_bytes())
            }
            _ if reduction.is_some() && tensor.ty().size() == 1 => {
                "a reduction cannot combine single bytes".into()
            }
            _ => {
                *reduction = reduction.map(|alu| Alu::new(alu.op, tensor.ty()));
                let value = if tensor.fills_with_nan == 0 { 0 } else { u128::MAX };
                let corner = Vec::from_iter(corner.iter().map(|&it| it as i32));
                let pieces = tensor.runs(&corner).into_iter().map(|run| {
                    let to = Some(swizzled(
                        shared.wrapping_add(run.offset.into()),
                        tensor.swizzle_width(),
                    ));
                    Piece { to, from: run.address, bytes: run.bytes, value }
                });
                return Ok(pieces.collect());
            }
        };
        Err(self.fault(FaultKind::Other(cause), lane))
    }

    fn tensor_map(&self, address: u64) -> Option<TensorMap> {
        let words = Vec::from_iter(
            (0..TensorMap::BYTES as u64).step_by(4).map(|at| address.wrapping_add(at)),
        );
        let memory = self.memory(&self.block.cluster);
        let (_, span) = next_span(Portable, memory, &Addresses::listed(&words), 4, u32::MAX)?;
        let bytes =
            (span.mask() == u32::MAX).then(|| span.load(Portable, 0).0.map(u32::to_le_bytes))?;
        TensorMap::decode(bytes.as_flattened().try_into().ok()?)
    }
}
