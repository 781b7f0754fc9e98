//! Brings ROS topics into the hive.

mod outlet;
mod route;
mod subscription;

pub use route::run;
pub use subscription::Subscription;
