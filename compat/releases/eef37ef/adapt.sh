# Sourced in a copy of the release. It takes out of the tests whatever was never promised.

# drop_test FILE NAME
drop_test() {
  grep -q "^fn $2(" "$1" || fail "$1 has no test $2"
  perl -0pi -e "s/#\[test\]\nfn $2\(.*?\n\}\n//s" "$1"
}

# These parts of the test kit use hidden items and the insides of other crates.
sed -i -E '/^(pub )?(mod|use) (hostile|network)/d' testkit/src/lib.rs

# Hidden items: the relay's state machine, `Trust::examine`, and the store's own protocol.
sed -i '/^mod relay;/d' engine/tests/policies/main.rs
drop_test engine/tests/events/tokens.rs no_changed_bit_passes_and_no_link_fits_another_chain
drop_test engine/tests/events/format.rs a_store_survives_whatever_it_is_told
sed -i 's/{hostile, setting, test_data}/test_data/' engine/tests/events/format.rs

# The layout of a hive's directory, and the tables of a store's database.
sed -i '/^ *assert_eq!(hive\.files(.*;$/d' engine/tests/engine/*.rs
drop_test engine/tests/engine/hive.rs clean_takes_only_what_no_live_process_uses
drop_test engine/tests/events/stores.rs a_directory_that_is_taken_newer_or_foreign_is_refused_and_left_alone
drop_test engine/tests/events/stores.rs a_damaged_event_is_reported_hides_no_other_and_spreads_to_no_store
drop_test engine/tests/events/stores.rs retention_removes_only_old_immutable_events_and_no_sync_brings_them_back
sed -i '/^fn alter(/,/^}/d' engine/tests/events/stores.rs

# Wrong results that were corrected: a request was handed over after its caller had timed out.
sed -i -e '/let late = request(&mut server);/d' -e '/server.reply(late, /d' engine/tests/policies/requests.rs
drop_test engine/tests/policies/requests.rs a_reply_that_lies_unread_at_the_deadline_still_counts

# Faults and load take long, and today's own tests cover them.
sed -i '/^mod faults;/d' engine/tests/events/main.rs netbridge/tests/sockets/main.rs
drop_test engine/tests/bulk.rs a_kill_while_a_topic_is_opened_or_closed_leaves_it_usable
drop_test engine/tests/policies/streams.rs a_gigabyte_reaches_a_slow_reader_in_bounded_memory
drop_test netbridge/tests/sockets/traffic.rs in_steady_state_a_message_and_a_tick_cross_without_allocating

# The manual's examples are compiled as an example, since that can be selected by its name.
mv docs/check/src/lib.rs docs/check/src/manual.rs
sed -i -e 's/^name = .*/name = "hivesync-released-manual"/' -e '/^\[lib\]/,/^$/d' docs/check/Cargo.toml
cat >>docs/check/Cargo.toml <<'END'

[[example]]
name = "released_manual"
path = "src/manual.rs"
crate-type = ["lib"]
END
