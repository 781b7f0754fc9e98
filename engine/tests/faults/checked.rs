//! Data that shows by itself whether it is whole.

use hivesync::{Array, FieldSpec, Node, TableWriter, Tick, Value};

pub const TABLE: &str = "checked";

/// Each tick changes one element, and 70 of them span several lines.
pub const ELEMENTS: u64 = 70;

/// The last tick, up to `tick`, that changed this element.
fn element(index: u64, tick: u64) -> u64 {
    tick.checked_sub(index).map_or(0, |since| tick - since % ELEMENTS)
}

pub fn array_at(tick: u64) -> [u64; ELEMENTS as usize] {
    std::array::from_fn(|index| element(index as u64, tick))
}

/// A table whose values follow from its tick: an array, and fields that equal the tick.
pub struct Writer {
    pub table: TableWriter,
    array: Array<u64>,
}

impl Writer {
    pub fn create(node: &Node, extra_fields: u64) -> Self {
        let extra = (0..=extra_fields).map(|index| FieldSpec::u64(format!("extra {index}")));
        let table = node
            .table(TABLE)
            .fields([FieldSpec::u64("array").array(ELEMENTS as usize)])
            .fields(extra);
        let mut table = table.create().unwrap();
        Self { array: table.array("array", ELEMENTS as usize).unwrap(), table }
    }

    /// Relies on the takeover to carry the other elements over.
    pub fn prepare(&mut self) {
        let tick = self.table.tick() + 1;
        self.table.set_element(self.array, (tick % ELEMENTS) as usize, tick).unwrap();
        for index in 1..self.table.fields().len() {
            let name = self.table.fields()[index].name().to_owned();
            self.table.set_values(&name, &[tick.into()]).unwrap();
        }
    }

    pub fn commit(&mut self) -> u64 {
        self.prepare();
        self.table.commit().unwrap()
    }
}

/// Returns the tick's number.
#[track_caller]
pub fn check_tick(tick: &Tick<'_>) -> u64 {
    let number = tick.tick();
    let array = array_at(number).map(Value::U64);
    let mut extras = (1..tick.fields().len()).flat_map(|index| tick.values_of(index));
    assert!(
        tick.values_of(0).eq(array) && extras.all(|value| value == Value::U64(number)),
        "tick {number} is torn"
    );
    number
}

/// Mostly one line long, and sometimes thousands of bytes.
pub fn payload(run: u64, sequence: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(run << 32 ^ sequence);
    let longest = [40, 40, 300, 5000][random.usize(..4)];
    let mut payload = vec![0; 16 + random.usize(..=longest)];
    random.fill(&mut payload);
    payload[..16].copy_from_slice(&[run.to_le_bytes(), sequence.to_le_bytes()].concat());
    payload
}

/// Returns the run and the sequence number.
#[track_caller]
pub fn check_payload(bytes: &[u8]) -> (u64, u64) {
    let [run, sequence] =
        [0, 8].map(|at| u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap()));
    assert!(bytes == payload(run, sequence), "payload {sequence} of run {run} is torn");
    (run, sequence)
}
