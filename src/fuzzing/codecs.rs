//! The six compression formats, and the text that people give to `hpack` and `--assume`.

use super::script::{step, steps};
use super::streams::{assert_printable, frame_seeds, header_lists};
use crate::compression::history::Moment;
use crate::compression::{Block, HeaderList};
use crate::hpack::codec::{Decoder, Encoder, TableSize};
use crate::hpack::story::Story;
use crate::hpack::{Codec, Context, paste};
use crate::http::Assumptions;

const RESIZE: u8 = 0x80;

fn table_size(control: u8) -> TableSize {
    TableSize::new([4096, 0, 45, 120, 300, 1400, 16_384, 65_536][usize::from(control & 7)]).unwrap()
}

/// The first byte picks the format and the context. Each step after it is a header block, and
/// whatever that decodes to has to survive being encoded and decoded again.
pub fn codecs(input: &[u8]) {
    let Some((&choice, script)) = input.split_first() else { return };
    let codec = Codec::ALL[usize::from(choice >> 1) % Codec::ALL.len()];
    let context = Context::ALL[usize::from(choice & 1)];
    let [mut decoder, mut echo] =
        [(); 2].map(|()| Decoder::new(codec, context, TableSize::DEFAULT));
    let mut encoder = Encoder::new(codec, context, TableSize::DEFAULT);
    let (mut history, mut block) = (codec.history(context), Block::explained());
    for (step, packet) in steps(script).zip(1..) {
        if step.control & RESIZE != 0 {
            let size = table_size(step.control);
            decoder.set_table_size(size);
            encoder.set_table_size(size);
            echo.set_table_size(size);
        }
        decoder.decode(step.bytes, packet, &mut block);
        assert!(block.errors.iter().all(|error| error.offset <= step.bytes.len()));
        assert!(block.table.size <= block.table.limit.unwrap_or(u32::MAX));
        if let Some(number) = history.push(&block, packet) {
            let field =
                (!block.fields.is_empty()).then(|| usize::from(step.control) % block.fields.len());
            assert!(history.view(Moment { block: number, field }).is_some());
        }
        let (list, mut wire) = (codec.header_list(&block.headers()), Vec::new());
        if encoder.encode(&list.headers(), &mut wire).is_ok() {
            echo.decode(&wire, packet, &mut block);
            assert_eq!(block.errors, [], "{codec}");
            assert!(
                codec.same_fields(&codec.header_list(&block.headers()).headers(), &list.headers()),
                "{codec}"
            );
        }
    }
}

fn recorded_lists() -> Vec<Vec<HeaderList>> {
    let first_lists = |talk: &Vec<u8>| header_lists(talk, false).into_iter().take(8).collect();
    frame_seeds().iter().map(first_lists).collect()
}

pub fn codec_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (lists, number) in recorded_lists().iter().zip(0..) {
        for (codec, index) in Codec::ALL.into_iter().zip(0..) {
            let context = Context::ALL[usize::from(number & 1)];
            let mut encoder = Encoder::new(codec, context, TableSize::DEFAULT);
            let mut seed = vec![index << 1 | number & 1];
            for list in lists {
                let mut wire = Vec::new();
                if encoder.encode(&list.headers(), &mut wire).is_ok() {
                    seed.extend(step(0, &wire));
                }
            }
            seeds.push(seed);
        }
    }
    seeds
}

pub fn paste(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    match paste::hex_blocks(&text) {
        Ok(blocks) => assert!(blocks.iter().map(Vec::len).sum::<usize>() <= text.len()),
        Err(error) => assert_printable(&error.to_string()),
    }
    let story_errors = Story::parse(input).map(|story| {
        let cases = story.cases.iter();
        let errors = cases
            .flat_map(|case| [case.wire().err(), case.headers().err(), case.table_size().err()]);
        errors.chain([story.context().err()]).flatten().collect()
    });
    for error in story_errors.unwrap_or_else(|error| vec![error]) {
        assert_printable(&error.to_string());
    }
    if let Err(error) = paste::header_lists(input) {
        assert_printable(&error.to_string());
    }
    if let Err(error) = Assumptions::parse(&text) {
        assert_printable(&error.to_string());
    }
}

pub fn paste_seeds() -> Vec<Vec<u8>> {
    let texts = [
        "828684 41 0f\n0x82, 0x86,\n\\x84\\x41\n82:86\n\"\"\n",
        "0000   82 86 84 41 0f 77 77 77 2e 65 78 61 6d 70 6c 65   ...A.www.example\n0010   2e 63   .c\n",
        "00000000  82 86 84 41 8c f1 e3 c2  e5 f2 3a 6b a0 ab 90 f4  |...A......:k....|\n00000010\n",
        "8286 8441 0f77 7777 2e65 7861 6d70 6c65 | ...A.www.example\n2e63 6f6d | .com\n",
        ":method: GET\naccept: */*\n\n:status: 200\n",
        "# names\n1 content-type: application/grpc\n2 :path\n",
        r#"{"headers":[{"name":"te","value":"trailers","unknown_entry":7}]}"#,
        r#"{"context":"request","cases":[{"header_table_size":64,"wire":"82","headers":[{"a":"b"}]}]}"#,
    ];
    texts.map(Vec::from).into()
}
