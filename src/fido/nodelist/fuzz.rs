//! A fuzz target for the text of nodelists.

use std::path::Path;

use crate::transport::Device;

pub(crate) fn nodelist(list: &[u8]) {
    super::file::date(list);
    for wanted in [[2, 2, 0, 0], [2, 999, 0, 0], [2, 999, 1, 0], [2, 999, 1, 1]] {
        let Some(entry) = super::find(list, wanted) else { continue };
        assert!(super::has_entries(list));
        if let Some(device) = entry.device() {
            let parsed = Device::parse(&device, Path::new(""));
            assert!(matches!(parsed, Ok(Device::Tcp(_) | Device::Telnet(_))), "{device}");
        }
        let number = entry.number().unwrap_or_default();
        assert!(number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-'), "{number}");
    }
}
