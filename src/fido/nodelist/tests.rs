use std::io::Write;

use super::{Entry, find, read_newest};

const LIST: &[u8] = b";A Test Nodelist for Friday, July 3, 2026 -- Day number 184 : 00000\r\n\
    Zone,2,Zone_Two,A,B,-Unpublished-,300\r\n\
    ,5,Independent,A,B,-Unpublished-,300\r\n\
    Region,24,The_Region,A,B,-Unpublished-,300\r\n\
    Host,999,The_Net,A,B,-Unpublished-,300\r\n\
    Hub,100,The_Hub,A,B,-Unpublished-,300\r\n\
    ;,1,Commented_Out,A,B,-Unpublished-,300\r\n\
    Down,1,Caf\x82_One,A,B,-Unpublished-,300\r\n\
    Point,7,A_Point,A,B,-Unpublished-,300\r\n\
    Host,damaged,Lost_Net,A,B,-Unpublished-,300\r\n\
    ,2,In_The_Lost_Net,A,B,-Unpublished-,300\r\n\
    Boss,3:1/4\r\n\
    ,9,Under_A_Boss,A,B,-Unpublished-,300\r\n\x1a";

#[test]
fn an_entry_has_the_address_that_the_lines_before_it_give() {
    for (address, system) in [
        ([2, 2, 0, 0], Some(&b"Zone Two"[..])),
        ([2, 2, 5, 0], Some(b"Independent")),
        ([2, 24, 0, 0], Some(b"The Region")),
        ([2, 999, 100, 0], Some(b"The Hub")),
        ([2, 999, 1, 0], Some(b"Caf\x82 One")),
        ([2, 999, 1, 7], Some(b"A Point")),
        ([3, 1, 4, 9], Some(b"Under A Boss")),
        ([2, 999, 2, 0], None),
        ([1, 999, 1, 0], None),
    ] {
        assert_eq!(find(LIST, address).map(|entry| entry.system).as_deref(), system, "{address:?}");
    }
    assert_eq!(find(LIST, [2, 999, 1, 0]).unwrap().keyword, "down");
}

#[test]
fn the_host_and_the_port_are_found_wherever_an_entry_has_them() {
    for (system, phone, flags, device) in [
        ("S", "", "CM,INA:a.invalid,IBN", Some("binkp://a.invalid:24554")),
        ("S", "", "ITN:404,IBN:24555,INA:a.invalid", Some("binkp://a.invalid:24555")),
        ("S", "", "INA:a.invalid,IBN:b.invalid:1", Some("binkp://b.invalid:1")),
        ("S", "", "IBN:[2001:db8::1]", Some("binkp://[2001:db8::1]:24554")),
        ("S", "", "IBN:[2001:db8::1]:5", Some("binkp://[2001:db8::1]:5")),
        ("S", "", "IBN,IFC:a.invalid", Some("binkp://a.invalid:24554")),
        ("a.invalid", "", "IBN", Some("binkp://a.invalid:24554")),
        ("S", "000-192-0-2-1", "IBN", Some("binkp://192.0.2.1:24554")),
        ("S", "", "INA:a.invalid,ITN,IFC", Some("tcp://a.invalid:60179")),
        ("S", "", "INA:a.invalid,ITN", Some("telnet://a.invalid:23")),
        ("S", "000-0-0-0-0", "IBN", None),
        ("S", "", "INA:a.invalid", None),
        ("S", "", "IBN:../../dev/tty", None),
        ("S", "", "INA:a.invalid,IBN:99999", None),
    ] {
        let entry = Entry::parse(format!(",1,{system},L,S,{phone},300,{flags}").as_bytes());
        assert_eq!(entry.device().as_deref(), device, "{flags}");
        assert_eq!(entry.number(), None);
    }
}

#[test]
fn only_digits_and_dashes_are_a_number() {
    for (phone, is_number) in [("1-555-0100", true), ("-Unpublished-", false), ("1;H1", false)] {
        let entry = Entry::parse(format!(",1,S,L,S,{phone},9600,V34").as_bytes());
        assert_eq!(entry.number(), is_number.then_some(phone));
    }
}

#[test]
fn the_newest_list_is_read_even_from_an_archive_and_across_the_new_year() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["LIST.Z02", "LIST.360", "LIST.A02"].map(|name| folder.path().join(name));
    let newest = ";A Nodelist for Friday, January 2, 2026 -- Day number 002 : 1\r\nZone,2,Z\r\n";
    let mut archive = zip::ZipWriter::new(std::fs::File::create(&paths[0]).unwrap());
    for (name, text) in [("FILE_ID.DIZ", "A list"), ("LIST.002", newest)] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap();
    std::fs::write(&paths[1], ";A Nodelist for December 26, 2025 -- Day number 360 : 1").unwrap();
    std::fs::write(&paths[2], b"\x1a\x08LIST.002\0").unwrap();

    assert_eq!(read_newest(&paths).unwrap().unwrap(), newest.as_bytes());
    assert!(
        read_newest(&paths[2..]).unwrap_err().message().contains("LIST.A02: it is not a nodelist")
    );
}
