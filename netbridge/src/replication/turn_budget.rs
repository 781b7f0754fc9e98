//! Limits the slow work of one turn, so that thousands of mirrors that come or go at once hold up
//! nothing else. What is left over is done in the turns that follow.

/// Work that touches the file system or checks a signature.
#[derive(Debug, Clone, Copy)]
pub(super) enum SlowTask {
    /// Reading one name from the hive's directory.
    ListFile,
    /// Looking whether one import still has a reader.
    CheckImport,
    /// Opening an import or a feed.
    Open,
    /// Closing an import, a feed or a lane.
    Close,
    /// Making the file of a mirror or of a lane.
    MakeFile,
    /// Telling a peer of one node.
    Announce,
    /// Reading one file of the hive, for a listing or a description.
    ReadEntry,
}

/// How many of each [`SlowTask`] are left in this turn.
#[derive(Debug)]
pub(super) struct TurnBudget([u32; 7]);

impl Default for TurnBudget {
    /// Each takes about half a millisecond in a hive that is at its limits.
    fn default() -> Self {
        let mut counts = [0; 7];
        counts[SlowTask::ListFile as usize] = 256;
        counts[SlowTask::CheckImport as usize] = 128;
        counts[SlowTask::Open as usize] = 2;
        counts[SlowTask::Close as usize] = 2;
        counts[SlowTask::MakeFile as usize] = 4;
        counts[SlowTask::Announce as usize] = 8;
        counts[SlowTask::ReadEntry as usize] = 12;
        Self(counts)
    }
}

impl TurnBudget {
    /// Takes one, if any is left.
    #[inline]
    pub fn take(&mut self, task: SlowTask) -> bool {
        let left = &mut self.0[task as usize];
        let has_one = *left > 0;
        *left -= u32::from(has_one);
        has_one
    }
}
