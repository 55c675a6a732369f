//! One PDU, as hexadecimal digits that start with the service centre's address.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{Timestamp, tz};

use super::{Content, Reader, UserData, address, malformed};
use crate::base::fault::Result;

const HAS_HEADER: u8 = 0x40;
/// This bit of a delivered message says that no more are waiting.
const NO_MORE: u8 = 0x04;
const MAX_DIGITS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// A message that has been received.
    Deliver,
    /// A message to send.
    Submit,
    /// What has become of a message that was sent. A status below 32 means that it arrived.
    StatusReport { status: u8 },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pdu {
    pub kind: Kind,
    /// The sender of a received message, and otherwise the recipient.
    pub number: String,
    /// When the service centre received the message.
    pub time: Option<Timestamp>,
    pub data: UserData,
}

impl Pdu {
    pub fn from_hex(digits: &[u8]) -> Result<Self> {
        if digits.len() > MAX_DIGITS {
            return Err(malformed(&format!("it has more than {MAX_DIGITS} digits")));
        }
        let bytes = hex::decode(digits.trim_ascii())
            .map_err(|_| malformed("it is not pairs of hexadecimal digits"))?;
        let pdu = &mut Reader(&bytes);
        let length = pdu.byte("service centre")?;
        pdu.take(length.into(), "service centre")?;
        let first = pdu.byte("type")?;
        if matches!(first & 3, 1 | 2) {
            pdu.byte("reference")?;
        }
        let number = address::read(pdu)?;
        if first & 3 == 2 {
            let time = read_time(pdu.take(7, "time")?);
            let kind = Kind::StatusReport { status: pdu.take(8, "status")?[7] };
            return Ok(Self {
                kind,
                number,
                time,
                data: UserData { part: None, content: Content::Septets(Vec::new()) },
            });
        }
        let scheme = pdu.take(2, "coding scheme")?[1];
        let (kind, time) = if first & 3 == 1 {
            pdu.take([0, 7, 1, 7][usize::from(first >> 3 & 3)], "validity period")?;
            (Kind::Submit, None)
        } else {
            (Kind::Deliver, read_time(pdu.take(7, "time")?))
        };
        Ok(Self { kind, number, time, data: UserData::read(pdu, scheme, first & HAS_HEADER != 0)? })
    }

    /// Encodes a message to send or a received one, for the SIM's own service centre.
    pub fn to_hex(&self) -> String {
        let header = if self.data.part.is_some() { HAS_HEADER } else { 0 };
        let is_submit = self.kind == Kind::Submit;
        let mut pdu = if is_submit { vec![0, header | 1, 0] } else { vec![0, header | NO_MORE] };
        address::write(&self.number, &mut pdu);
        pdu.extend([0, self.data.content.scheme()]);
        if !is_submit {
            let digits = self.time.unwrap_or_default().strftime("%y%m%d%H%M%S00").to_string();
            pdu.extend(digits.as_bytes().chunks(2).map(|pair| pair[0] & 0xf | pair[1] << 4));
        }
        self.data.write(&mut pdu);
        hex::encode_upper(pdu)
    }
}

/// Reads six numbers of two swapped digits each, and a time zone in quarters of an hour.
fn read_time(bytes: &[u8]) -> Option<Timestamp> {
    const WEST: u8 = 0x08;
    let number = |byte: u8| {
        (byte & 0xf < 10 && byte >> 4 < 10).then(|| ((byte & 0xf) * 10 + (byte >> 4)) as i8)
    };
    let [year, month, day, hour, minute, second, zone] = bytes.try_into().ok()?;
    let time = DateTime::new(
        2000 + i16::from(number(year)?),
        number(month)?,
        number(day)?,
        number(hour)?,
        number(minute)?,
        number(second)?,
        0,
    );
    let seconds = i32::from(number(zone & !WEST)?) * 900;
    let offset = Offset::from_seconds(if zone & WEST == 0 { seconds } else { -seconds }).ok()?;
    tz::TimeZone::fixed(offset).to_timestamp(time.ok()?).ok()
}
