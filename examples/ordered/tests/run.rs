//! Runs the example.

#[test]
fn clients_end_equal_to_the_server() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_ordered")).output().unwrap();
    let expected = "\
Before the server answers, the phone has 0 bookings.
The server refuses one: seat 7 is taken.
The kiosk has 7 for the kiosk and 8 for the phone. Equal to the server, ids and all: true.
The phone has 7 for the kiosk and 8 for the phone. Equal to the server, ids and all: true.
";
    assert_eq!(String::from_utf8(output.stdout).unwrap(), expected);
}
