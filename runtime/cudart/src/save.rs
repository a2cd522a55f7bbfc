//! Keeps one launch with all the memory that it can reach, for `--replay`.

use std::collections::HashSet;

use ldls_device::{Buffer, Device, Launch};
use ldls_run::{SavedBuffer, SavedLaunch};

use crate::modules::Loaded;
use crate::{Answer, Refusal, Runtime};

/// What the file holds so far.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(crate) enum Saved {
    #[default]
    Nothing,
    First,
    Racy,
}

impl Runtime {
    /// The buffers that words of `bytes` point into, or just past.
    fn pointees(&self, bytes: &[u8]) -> Vec<(Buffer, Option<String>)> {
        let addresses = bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        let buffers = addresses.filter_map(|address| {
            self.device
                .buffer_at(address)
                .or_else(|| self.device.buffer_at(address.checked_sub(1)?))
        });
        let mut buffers: Vec<_> = buffers.map(|buffer| (buffer, None)).collect();
        buffers.dedup();
        buffers
    }

    /// The launch as it is about to run, if it may turn out to be the one to save.
    pub(crate) fn snapshot(&mut self, module: &Loaded, launch: &Launch) -> Option<SavedLaunch> {
        self.settings.save_launch.as_ref().filter(|_| self.saved < Saved::Racy)?;
        let variables = module.ptx.variables.iter().filter_map(|variable| {
            Some((
                self.device.global(module.id, &variable.name).ok()?,
                Some(variable.name.to_string()),
            ))
        });
        let mut found: Vec<_> = variables.collect();
        found.extend(launch.args.iter().flat_map(|argument| self.pointees(argument)));
        let (mut seen, mut buffers, mut next) = (HashSet::new(), Vec::new(), 0);
        while let Some((buffer, variable)) = found.get(next).cloned() {
            next += 1;
            if seen.insert(buffer) {
                let mut content = vec![0; buffer.size as usize];
                self.device.read(buffer.address, &mut content).ok()?;
                found.extend(
                    self.pointees(&content)
                        .into_iter()
                        .filter(|(buffer, _)| !seen.contains(buffer)),
                );
                buffers.push(SavedBuffer { buffer, variable, content });
            }
        }
        let Launch { kernel, grid, block, cluster, shared_bytes, args, .. } = launch.clone();
        let params = module.names.params(module.ptx.function(&kernel)?);
        Some(SavedLaunch { kernel, grid, block, cluster, shared_bytes, args, params, buffers })
    }

    pub(crate) fn save(&mut self, launch: &SavedLaunch, races: bool) -> Answer {
        let worth = if races { Saved::Racy } else { Saved::First };
        let Some(path) = self.settings.save_launch.as_ref().filter(|_| worth > self.saved) else {
            return Ok(());
        };
        self.saved = worth;
        launch
            .write(path)
            .map_err(|error| Refusal::Fatal(format!("cannot write {}: {error}", path.display())))
    }
}
