//! Decoding and judging rows allocates per read from the socket, not per row.

mod cursor;
mod offline;

#[test]
fn a_hundred_times_the_rows_in_one_read_take_no_more_allocations() {
    for mixed in [false, true] {
        let mut offline = cursor::open();
        let mut allocations = |rows| {
            let (request, answer) = cursor::fetch(rows, mixed);
            allocation_counter::measure(|| offline.exchange(&request, &answer).unwrap()).count_total
        };
        assert!(
            allocations(800) + allocations(8) > 0,
            "the first ones make room"
        );
        assert_eq!(allocations(800), allocations(8));
    }
}
