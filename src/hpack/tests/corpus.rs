//! The specifications' examples, other encoders' output, and the ratios to match.

use std::path::Path;

use crate::compression::Block;
use crate::hpack::codec::{Decoder, Encoder, TableSize};
use crate::hpack::story::Story;
use crate::hpack::{Codec, Context};
use crate::testing::{corpus, entries};

fn read(path: &Path) -> (Story, Context) {
    let story = Story::parse(&std::fs::read(path).unwrap()).unwrap();
    let context = story.context().unwrap().unwrap_or_default();
    (story, context)
}

#[test]
#[ignore = "reads the outside corpus"]
fn every_story_decodes_to_its_listed_headers() {
    for codec in Codec::ALL {
        let sources = entries(corpus(&format!("codecs/vectors/{codec}")));
        let paths: Vec<_> = sources.into_iter().flat_map(entries).collect();
        assert!(!paths.is_empty());
        for path in paths {
            let (story, context) = read(&path);
            let mut decoder = Decoder::new(codec, context, TableSize::DEFAULT);
            let mut block = Block::explained();
            for (number, case) in story.cases.iter().enumerate() {
                if let Some(size) = case.table_size().unwrap() {
                    decoder.set_table_size(size);
                }
                decoder.decode(&case.wire().unwrap(), 1, &mut block);
                assert_eq!(block.errors, [], "{path:?}, case {number}");
                let lists = [codec.header_list(&block.headers()), case.headers().unwrap()];
                let [mut decoded, mut listed] = lists.each_ref().map(|list| list.headers());
                if codec != Codec::Rfc7541 {
                    decoded.sort();
                    listed.sort();
                }
                assert_eq!(decoded, listed, "{path:?}, case {number}");
            }
        }
    }
}

/// Our wire bytes for the stories in a folder, and their name and value bytes.
fn encode_all(codec: Codec, folder: &Path) -> [usize; 2] {
    let mut sums = [0; 2];
    for path in entries(folder.to_owned()) {
        let (story, context) = read(&path);
        let mut encoder = Encoder::new(codec, context, TableSize::DEFAULT);
        let mut decoder = Decoder::new(codec, context, TableSize::DEFAULT);
        for case in &story.cases {
            let list = case.headers().unwrap();
            let (fields, mut wire, mut block) = (list.headers(), Vec::new(), Block::default());
            encoder.encode(&fields, &mut wire).unwrap();
            decoder.decode(&wire, 1, &mut block);
            assert!(
                codec.same_fields(&codec.header_list(&block.headers()).headers(), &fields),
                "{path:?}"
            );
            sums[0] += wire.len();
            sums[1] += fields.iter().map(|f| f.name.len() + f.value.len()).sum::<usize>();
        }
    }
    sums
}

#[test]
#[ignore = "reads the outside corpus"]
fn every_encoder_is_as_good_as_the_best_outside_one() {
    let targets = [0.2537, 0.3652, 0.3586, 0.2633, 0.2635, 0.2742];
    for (codec, target) in Codec::ALL.into_iter().zip(targets) {
        let [wire, plain] = encode_all(codec, &corpus("codecs/vectors/raw"));
        let ratio = wire as f64 / plain as f64;
        assert!(ratio <= target, "{codec}: {ratio:.4} is above {target}");
    }
}
