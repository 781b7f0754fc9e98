//! Damaged terms, and the general frames that carry them.

use hivesync_codec::general::{GeneralFrame, MessageType, Reassembler};
use hivesync_codec::stf::{self, ActorAddress, Codebook, Compression, Term};

use super::Script;

/// Between them they have every kind of term.
const SAMPLES: [&str; 6] = [
    r#"{"a":[null,true,-3,70000,1e300,18446744073709551615,{"$float":"NaN"},{"$dual":[1,0.5]}],"b":{"$binary":"AAE="}}"#,
    r#"{"$belief":{"id":"00000000000000000000000000000001","confidence":[0.9,-0.02],"content":{"$map":[[1,2]]},"sources":[{"$address":{"node":"n"}}]}}"#,
    r#"{"$goal":{"id":"00000000000000000000000000000002","priority":5,"deadline_ns":9,"content":{"$crdt_delta":[1,{"$vector_clock":[["a",1]]}]}}}"#,
    r#"{"$intention":{"goal":"00000000000000000000000000000002","plan":{"$pattern":{"codebook":1,"code":1,"slots":["x"]}},"status":0}}"#,
    r#"{"$compressed":["lz4",["aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa",{"$compressed":["zstd",{"$extension":[7,"AA=="]}]}]]}"#,
    r#"[{"$embedding":{"scale":0.5,"steps":[1,-1]}},{"$pattern":{"codebook":1,"code":2,"slots":[]}}]"#,
];

/// A term that parses can be written, read back and turned into JSON that stands for it.
fn use_term(bytes: &[u8]) {
    let mut limits = stf::Limits::default();
    limits.max_bytes = 1 << 20;
    let Ok(term) = Term::parse_within(bytes, limits) else { return };
    let written = term.to_bytes().unwrap();
    assert_eq!(Term::parse(&written).unwrap().to_bytes().unwrap(), written);
    assert!(Term::from_json(term.to_json().unwrap().as_bytes()).is_ok());
    let _ = Codebook::new([(1, "<{}>")]).unwrap().expand(&term);
    let _ = stf::from_term::<Vec<Term<'_>>>(term);
}

/// Terms, their JSON, and codebooks.
pub fn stf_term(script: &[u8]) {
    use_term(script);
    let script = &mut Script(script);
    while !script.is_done() {
        let mut json = SAMPLES[script.below(SAMPLES.len())].as_bytes().to_vec();
        let mut bytes = Term::from_json(&json).unwrap().to_bytes().unwrap();
        script.mutate(&mut bytes);
        use_term(&bytes);
        script.mutate(&mut json);
        Term::from_json(&json)
            .and_then(|term| term.to_bytes())
            .iter()
            .for_each(|bytes| use_term(bytes));
        let [pattern, text] = [(); 2].map(|()| {
            script
                .bytes(6)
                .iter()
                .map(|&byte| ['{', '}', 'a', 'é'][usize::from(byte % 4)])
                .collect::<String>()
        });
        if let Ok(codebook) = Codebook::new([(1, pattern.repeat(3))]) {
            assert_eq!(
                codebook.expand(&codebook.abbreviate(&text.repeat(3))).unwrap(),
                text.repeat(3)
            );
        }
    }
}

/// A general frame that parses writes back as the same bytes, and no fragment upsets reassembly.
pub fn general_frames(script: &[u8]) {
    let script = &mut Script(script);
    let mut reassembler = Reassembler::new(2000);
    while !script.is_done() {
        let mut frame = GeneralFrame::new(
            MessageType::ALL[script.below(MessageType::ALL.len())],
            script.bytes(3).repeat(script.below(100)),
        );
        frame.correlation = (script.below(2) == 0).then_some(7);
        frame.addresses = (script.below(2) == 0).then(|| {
            [ActorAddress { node: "n".into(), ..ActorAddress::default() }, ActorAddress::default()]
        });
        [Compression::Lz4, Compression::Zstd]
            .get(script.below(4))
            .iter()
            .for_each(|&&method| frame.compress(method).unwrap());
        for part in
            frame.split(script.below(4) as u32, 20 + script.below(200)).into_iter().flatten()
        {
            let mut bytes = Vec::new();
            let mut written = Vec::new();
            part.write(&mut bytes).unwrap();
            script.mutate(&mut bytes);
            let Ok(parsed) = GeneralFrame::parse(&bytes) else { continue };
            parsed.write(&mut written).unwrap();
            assert_eq!(written, bytes);
            if let Ok(Some(whole)) = reassembler.push(parsed) {
                assert!(whole.expanded(1000).unwrap_or_default().len() <= 1000);
            }
        }
    }
}
