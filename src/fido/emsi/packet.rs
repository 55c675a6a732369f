//! The contents of an EMSI_DAT packet, and their encoding in braces and brackets.

const FINGERPRINT: &[u8] = b"EMSI";
const IDENT: &[u8] = b"IDENT";
/// The product code for a mailer that has not been assigned one.
const NO_PRODUCT_CODE: &[u8] = b"FE";

/// What a system says about itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct EmsiData {
    pub addresses: Vec<Vec<u8>>,
    pub password: Vec<u8>,
    /// The line's format, and the pickup and hold options.
    pub link: Vec<Vec<u8>>,
    /// The supported protocols, best first, and other capabilities.
    pub compat: Vec<Vec<u8>>,
    pub mailer: Vec<u8>,
    pub version: Vec<u8>,
    /// In the order of [`IDENT_FIELDS`].
    pub ident: [Vec<u8>; IDENT_FIELDS.len()],
    /// Other add-ons, each with its tag.
    pub extras: Vec<(Vec<u8>, Vec<u8>)>,
}

/// The parts of the IDENT add-on.
pub(crate) const IDENT_FIELDS: [&str; 6] =
    ["system", "location", "sysop", "phone", "speed", "flags"];

impl EmsiData {
    pub fn encode(&self) -> Vec<u8> {
        let fixed = [
            FINGERPRINT,
            &self.addresses.join(&b' '),
            &self.password,
            &self.link.join(&b','),
            &self.compat.join(&b','),
            NO_PRODUCT_CODE,
            &self.mailer,
            &self.version,
            b"",
            IDENT,
        ]
        .map(escape);
        let ident: String = self.ident.iter().map(|part| format!("[{}]", escape(part))).collect();
        fixed.iter().chain([&ident]).flat_map(|field| format!("{{{field}}}").into_bytes()).collect()
    }

    pub fn decode(data: &[u8]) -> Option<Self> {
        let fields = delimited(data, b'{', b'}')?;
        let [fingerprint, addresses, password, link, compat, _, mailer, version, _, add_ons @ ..] =
            &fields[..]
        else {
            return None;
        };
        let mut emsi_data = Self {
            addresses: words(&unescape(addresses)),
            password: unescape(password),
            link: words(&unescape(link).to_ascii_uppercase()),
            compat: words(&unescape(compat).to_ascii_uppercase()),
            mailer: unescape(mailer),
            version: unescape(version),
            ..Self::default()
        };
        for [tag, content] in add_ons.as_chunks().0 {
            if tag.eq_ignore_ascii_case(IDENT) {
                let parts = delimited(content, b'[', b']').unwrap_or_default();
                emsi_data.ident.iter_mut().zip(parts).for_each(|(to, part)| *to = unescape(&part));
            } else {
                emsi_data.extras.push((unescape(tag), unescape(content)));
            }
        }
        fingerprint.eq_ignore_ascii_case(FINGERPRINT).then_some(emsi_data)
    }
}

/// Splits a list at spaces and commas.
pub(crate) fn words(list: &[u8]) -> Vec<Vec<u8>> {
    list.split(|byte| b" ,".contains(byte))
        .filter(|word| !word.is_empty())
        .map(<[u8]>::to_vec)
        .collect()
}

/// Splits `{one}{t}}wo}` into its fields, in which a doubled `close` stands for itself.
fn delimited(text: &[u8], open: u8, close: u8) -> Option<Vec<Vec<u8>>> {
    let mut fields = Vec::new();
    let mut bytes = text.iter().copied().peekable();
    while bytes.any(|byte| byte == open) {
        let mut field = Vec::new();
        loop {
            let byte = bytes.next()?;
            if byte == close && bytes.next_if_eq(&close).is_none() {
                break;
            }
            field.push(byte);
        }
        fields.push(field);
    }
    Some(fields)
}

fn escape(text: &[u8]) -> String {
    let encode = |&byte: &u8| match byte {
        b' '..=b'~' if !b"{}[]\\".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:02X}"),
    };
    text.iter().map(encode).collect()
}

fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let [first, rest @ ..] = text {
        let coded = rest
            .split_at_checked(2)
            .and_then(|(digits, rest)| Some((*hex::decode(digits).ok()?.first()?, rest)));
        let (byte, rest) = match (first, rest, coded) {
            (b'\\', [b'\\', rest @ ..], _) => (b'\\', rest),
            (b'\\', _, Some(coded)) => coded,
            _ => (*first, rest),
        };
        plain.push(byte);
        text = rest;
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    const FROM_IFCICO: &[u8] = br"{EMSI}{2:999/1}{SECRET}{RH1,PUA}{ZAP,ZMO,XMA,EII}{FE}{ifcico}{2.14-tx8.10}{Thu Mar 23 09:30:41 2023}{TRX#}{[6B2904F0]}{TZUTC}{[+0000]}{IDENT}{[node\7D1 \5Bx\5D][lab][tester][555-1][9600][XA]}";

    #[test]
    fn a_real_mailers_packet_is_read() {
        let peer = EmsiData::decode(FROM_IFCICO).unwrap();
        assert_eq!((peer.addresses, peer.password), (words(b"2:999/1"), b"SECRET".to_vec()));
        assert_eq!(peer.compat, words(b"ZAP ZMO XMA EII"));
        assert_eq!(peer.ident.join(&b'|'), b"node}1 [x]|lab|tester|555-1|9600|XA");
        assert_eq!(peer.extras[1], (b"TZUTC".to_vec(), b"[+0000]".to_vec()));
    }

    #[test]
    fn doubled_delimiters_and_backslashes_stand_for_themselves() {
        let peer = EmsiData::decode(br"{EMSI}{}{a}}\\41\x}{}{}{}{}{}{}{IDENT}{[b]]}}]}").unwrap();
        assert_eq!((&peer.password[..], &peer.ident[0][..]), (&br"a}\41\x"[..], &b"b]}"[..]));
    }

    #[test]
    fn every_byte_travels_as_printable_text_within_its_field() {
        let mut ours = EmsiData { password: (0..=255).collect(), ..EmsiData::default() };
        ours.ident[2] = b"]}{IDENT}{[".to_vec();
        let data = ours.encode();
        assert!(data.iter().all(|byte| (b' '..=b'~').contains(byte)));
        assert_eq!(EmsiData::decode(&data), Some(ours));
    }

    #[test]
    fn a_packet_that_ends_within_its_fixed_fields_is_refused() {
        let fixed = FROM_IFCICO.windows(6).position(|window| window == b"{TRX#}").unwrap();
        assert!((0..fixed).all(|end| EmsiData::decode(&FROM_IFCICO[..end]).is_none()));
    }
}
