//! Reading several tables at one time.

use crate::{Error, Result, TableReader};

/// The newest source time that the histories of all these tables have reached. Look each of them up
/// at that time to get values that belong together. Their source times must be on one clock.
///
/// ```
/// # use std::time::Duration;
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("fusion");
/// # for (table, last) in [("imu", 30), ("odometry", 20)] {
/// #     let mut writer = node.table(table).fields(["x"]).history(Duration::from_secs(1)).create()?;
/// #     writer.commit_at(0)?;
/// #     writer.commit_at(last)?;
/// # }
/// let (mut imu, mut odometry) = (node.watch("imu")?, node.watch("odometry")?);
/// let time_ns = hivesync::newest_common_time([&mut imu, &mut odometry])?;
/// let (imu, odometry) = (imu.interpolated_at(time_ns)?, odometry.interpolated_at(time_ns)?);
/// assert_eq!(imu.time_ns(), odometry.time_ns());
/// # Ok::<(), hivesync::Error>(())
/// ```
pub fn newest_common_time<'a>(
    readers: impl IntoIterator<Item = &'a mut TableReader>,
) -> Result<i64> {
    let mut common = None::<i64>;
    for reader in readers {
        let newest_ns = *reader.kept_times()?.end();
        common = Some(common.map_or(newest_ns, |common| common.min(newest_ns)));
    }
    common.ok_or(Error::Misuse("give at least one table to read"))
}
