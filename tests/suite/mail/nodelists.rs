//! The mailer finds its links in a nodelist. Every host that it may call is this machine.

use std::fs::File;
use std::time::{Duration, UNIX_EPOCH};

use super::node::{Node, config, names_in};
use crate::support::Folder;

#[test]
fn a_link_without_a_port_or_a_number_is_called_as_the_nodelist_says() {
    let net = Node::binkp(2, "", "");
    let port = net.socket().rsplit(':').next().unwrap().to_owned();
    let folder = Folder::new();
    folder.write(
        "lists/NODELIST.002",
        format!(
            ";A Nodelist for Friday, January 2, 2026 -- Day number 002 : 1\r\n\
             Zone,2,Z,L,S,-Unpublished-,300\r\nHost,999,N,L,S,-Unpublished-,300\r\n\
             ,2,Net,L,S,1-555-9999,300,CM,INA:127.0.0.1,IBN:{port}\r\n\
             ,3,Modem,L,S,49-30-555-3000,9600,V34\r\n\
             Down,4,Gone,L,S,49-30-555-3000,9600\r\nPvt,5,Shy,L,S,-Unpublished-,300\r\n\x1a"
        ),
    );
    folder.write("lists/NODELIST.360", ";A Nodelist for December 26, 2025 -- Day number 360 : 1");
    let links: Vec<_> = (2..=6).map(|node| format!("'2:999/{node}' = {{}}")).collect();
    let rest = "nodelists = ['lists/NODELIST.*']\ndial = { '49-' = '0', '49-30-' = '' }\n\
        [slaves.MODEM]\nstart = 'mailer!answer'\nport = 'sim:5553000'\n\
        vars = { addresses = ['2:999/3'], inbound = 'theirs' }";
    let config = config(1, "sim:5551000", &links.join(", ")).replace("slaves.", "[slaves]\n");
    let config = config.replacen("[slaves]\nPOLL", "POLL", 1);
    let node = Node::start(&folder, &(config + rest));
    node.await_command("MODEM", "WaitRing");
    for number in 2..=6 {
        node.queue(&format!("2:999/{number}"), &format!("for-{number}"), 10, &[]);
    }
    node.poll()
        .fails(1, "2:999/4: the nodelist marks it as down")
        .fails(1, "2:999/5: the nodelist has neither a number nor a host")
        .fails(1, "2:999/6: it is in no nodelist");
    assert_eq!(names_in(&net, "in/unprotected"), ["for-2"]);
    assert_eq!(names_in(&node, "theirs/unprotected"), ["for-3"]);
}

#[test]
fn the_newest_list_is_found_whatever_the_case_of_its_name() {
    let folder = Folder::new();
    for (name, day) in [("NODELIST.002", 2), ("nodelist.009", 9)] {
        let list = format!(";A List for 2026 -- Day number {day} : 1\nHost,999,N\n,1,Day_{day}\n");
        folder.write(format!("lists/{name}"), list);
    }
    for (pattern, system) in [("l*/NODELIST.*", "Day 9"), ("lists/Nodelist.002", "Day 2")] {
        let script = format!("FindNode node 2:999/1 '{pattern}'\nPrint $(node['system'])");
        assert_eq!(folder.run_script(&script, &[]).ok(), system);
    }
}

#[test]
fn a_missing_nodelist_or_a_failed_download_is_an_error_and_not_an_unlisted_node() {
    let folder = Folder::new();
    let find = || folder.run_script("FindNode n 2:999/1 'NODELIST.*'", &[]);
    find().fails(1, "there is no nodelist");
    for text in ["", "<html>Sorry, 404, not found</html>\n"] {
        folder.write("NODELIST.002", text);
        find().fails(1, "NODELIST.002: it has no line of a nodelist");
    }
}

#[test]
fn a_failed_download_beside_an_older_list_is_skipped_with_a_warning() {
    let folder = Folder::new();
    let files_from_oldest = [
        ("NODELIST.TXT", "Notes"),
        ("NODELIST.002", ";A List for 2026 -- Day number 002 : 1\nHost,999,N\n,1,Good\n"),
        ("NODELIST.009", "<html>Sorry, 404, not found</html>\n"),
        ("NODELIST.Z16", "PK\x03\x04cut short"),
    ];
    for (seconds, (name, text)) in (1..).zip(files_from_oldest) {
        let file = File::open(folder.write(name, text)).unwrap();
        file.set_modified(UNIX_EPOCH + Duration::from_secs(seconds)).unwrap();
    }
    let run = folder.run_script("FindNode n 2:999/1 'NODELIST.*'\nPrint $(n['system'])", &[]);
    for name in ["NODELIST.009", "NODELIST.Z16"] {
        assert!(run.stderr.contains(&format!("{name}: no nodelist's date")), "{run:?}");
    }
    assert!(!run.stderr.contains("NODELIST.TXT"), "{run:?}");
    assert_eq!(run.ok(), "Good");
}
