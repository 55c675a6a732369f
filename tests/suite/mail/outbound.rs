//! The mailer shares a tosser's outbound with other programs, some of them for DOS.

use super::node::{ANY_SOCKET, Node, config, names_in};
use crate::support::{Folder, until};

/// A node with the outbound `ftn/out`, and its links 2:999/2 and 21:1/100@fsxnet, which are one hub.
struct Site {
    node: Node,
    hub: Node,
}

impl Site {
    fn new(variables: &str) -> Self {
        let hub = config(2, ANY_SOCKET, "").replace("mailer!answer", "mailer!binkp");
        let hub = hub.replace(r#"["2:999/2"]"#, "['2:999/2', '21:1/100@fsxnet']");
        let hub = Node::start(&Folder::new(), &hub);
        let port = format!("{{ port = 'binkp://{}' }}", hub.socket());
        let links = format!("'2:999/2' = {port}, '21:1/100@fsxnet' = {port}");
        let node = Node::binkp(1, &links, &format!("outbound = 'ftn/out'\n{variables}"));
        std::fs::create_dir_all(node.path("ftn/out")).unwrap();
        Self { node, hub }
    }

    /// Polls, and returns the number of calls.
    fn calls(&self) -> usize {
        self.node.poll().ok().trim().parse().unwrap()
    }

    /// The sorted contents of the files that the hub has.
    fn arrived(&self) -> Vec<String> {
        let names = names_in(&self.hub, "in/unprotected").into_iter();
        let mut texts: Vec<_> =
            names.map(|name| self.hub.text(format!("in/unprotected/{name}"))).collect();
        texts.sort();
        texts
    }
}

#[test]
fn the_flow_files_of_other_addresses_are_left_for_another_mailer() {
    let site = Site::new("");
    let others = ["03e70003.flo", "03e70003.hld", "03e70003.out", "03e70003.req"];
    for name in others.into_iter().chain(["03e70002.pnt/00000001.out"]) {
        site.node.write(format!("ftn/out/{name}"), "1");
    }
    assert_eq!(site.calls(), 0);
    assert_eq!(names_in(&site.node, "ftn/out")[1..], others);
    assert_eq!(names_in(&site.node, "ftn/out/03e70002.pnt"), ["00000001.out"]);
    until("the log", || site.node.log().contains("left for another mailer: 2:999/2.1, 2:999/3"));
}

#[test]
fn a_second_networks_folders_are_read_in_any_case_and_an_unknown_one_is_named() {
    let site = Site::new("");
    for folder in ["fsxnet.015", "FSXNET.015", "fsxnet", "OUT.015", "backup.015"] {
        site.node.write(format!("ftn/{folder}/00010064.OUT"), folder);
    }
    site.calls();
    assert_eq!(site.arrived(), ["FSXNET.015", "OUT.015", "fsxnet", "fsxnet.015"]);
    until("the log", || site.node.log().contains("backup.015: passed over"));
}

#[test]
fn two_networks_that_share_a_zone_are_kept_apart() {
    let folder = Folder::new();
    folder.write("out/03e70002.out", "ours");
    folder.write("othernet.002/03e70002.out", "theirs");
    let script = "QueueImport out 2:999/1 networks=$(['2:999/1@fidonet', '2:999/7@othernetwork'])\n\
        QueueDue due\nPrint $(join(due, ' '))";
    assert_eq!(folder.run_script(script, &[]).ok(), "fidonet#2:999/2 othernetwork#2:999/2");
}

#[test]
fn dos_paths_are_translated_or_found_beside_the_list_or_else_kept() {
    let site = Site::new(r"outbound_paths = { 'C:\BBS' = 'dos', 'c:\bbs\files\' = 'area' }");
    for name in ["dos/Mail/a.mo0", "area/b.zip", "ftn/out/c.mo0", "ftn/out/D.MO0"] {
        site.node.write(name, name);
    }
    let lines =
        r"^C:\BBS\MAIL\A.MO0 C:\BBS\FILES\B.ZIP #D:\OUT\C.MO0 d.mo0 ^E:\LOST.ZIP C:\BBS\NO\X";
    site.node.write("ftn/out/03E70002.FLO", lines.replace(' ', "\r\n"));
    site.calls();
    assert_eq!(site.arrived(), ["area/b.zip", "dos/Mail/a.mo0", "ftn/out/D.MO0", "ftn/out/c.mo0"]);
    assert_eq!(site.node.text("ftn/out/03E70002.FLO"), "^E:\\LOST.ZIP\r\nC:\\BBS\\NO\\X\r\n");
    until("the log", || site.node.log().contains("LOST.ZIP\" is left in it"));
    assert_eq!(site.calls(), 0);
}

#[test]
fn a_busy_flag_counts_in_either_case() {
    let site = Site::new("");
    site.node.write("ftn/out/03e70002.out", "netmail");
    for flag in ["03E70002.BSY", "03E70002.bsy", "03e70002.csy"] {
        let flag = site.node.write(format!("ftn/out/{flag}"), "1");
        assert_eq!(site.calls(), 0);
        std::fs::remove_file(flag).unwrap();
    }
    assert_eq!(site.calls(), 1);
}

#[test]
fn a_file_request_causes_no_call_but_goes_with_the_next() {
    let site = Site::new("");
    site.node.write("ftn/out/03e70002.req", "FILES");
    assert_eq!(site.calls(), 0);
    site.node.write("ftn/out/03e70002.flo", "");
    assert_eq!((site.calls(), site.arrived()), (1, vec!["FILES".into()]));
}

#[test]
fn an_empty_packet_is_a_poll_and_a_truncated_bundle_is_no_reason_to_call() {
    let site = Site::new("");
    site.node.write("ftn/out/0000fffe.mo0", "");
    site.node.write("ftn/out/03e70002.flo", "#0000fffe.mo0\n");
    assert_eq!(site.calls(), 0);
    until("the log", || site.node.log().contains("0000fffe.mo0: already sent and truncated"));

    site.node.write("ftn/out/03e70002.cut", "");
    assert_eq!((site.calls(), site.arrived()), (1, vec![]));
    assert_eq!(names_in(&site.node, "ftn/out"), ["0000fffe.mo0"]);
}

#[test]
fn a_hold_file_prevents_calls_until_it_expires_or_is_removed() {
    let site = Site::new("");
    site.node.queue("2:999/2@fidonet", "queued", 0, &[]);
    let hold = site.node.write("ftn/out/03e70002.HLD", "4000000000\n");
    assert_eq!(site.calls(), 0);
    std::fs::remove_file(&hold).unwrap();
    assert_eq!(site.calls(), 1);

    site.node.write("ftn/out/03e70002.iut", "netmail");
    site.node.write(&hold, "4000000000\n");
    assert_eq!(site.calls(), 0);
    site.node.write(&hold, "1000000000\n");
    assert_eq!((site.calls(), hold.exists()), (1, false));
    assert_eq!(site.arrived(), ["", "netmail"]);
}
