//! Decoding and judging rows allocates per read from the socket, not per row.

mod cursor;
mod offline;

#[test]
fn a_hundred_times_the_rows_in_one_read_take_no_more_allocations() {
    for columns in [
        cursor::numbers(),
        cursor::with_text_and_nulls(),
        cursor::grid(),
    ] {
        let mut offline = cursor::open(&columns);
        let mut allocations = |rows| {
            let (request, answer) = cursor::fetch(&columns, rows);
            allocation_counter::measure(|| offline.exchange(&request, &answer).unwrap()).count_total
        };
        assert!(
            allocations(200) + allocations(2) > 0,
            "the first ones make room"
        );
        assert_eq!(allocations(200), allocations(2));
    }
}
