use hivesync_codec::Error;
use hivesync_codec::table::Encoding;

use crate::support::{Link, f32_catalog, frame};

#[test]
fn a_mismatch_is_narrowed_to_its_ranges_repaired_with_full_sync_and_counted() {
    for encoding in [Encoding::Classic, Encoding::Packed] {
        let catalog = f32_catalog(encoding, 6400, 0.0);
        let (mut link, mut image) = (Link::new(catalog.clone(), 1, &[0; 6400]), vec![0; 6400]);
        let mut wrong = image.clone();
        [150, 299, 6399].into_iter().for_each(|position| wrong[position] = 1);
        link.decoder.resume(&catalog, 1, &wrong, &[]).unwrap();
        let check = |link: &mut Link| {
            link.decoder.apply(&frame(|out| link.encoder.state().write_checksum(out))).map(drop)
        };
        assert!(matches!(check(&mut link), Err(Error::Diverged { tick: 1, .. })));
        assert_eq!(link.decoder.diverged(), std::slice::from_ref(&(0..6400)));

        // The table goes on while each question and answer travels.
        let mut go_on = |link: &mut Link| {
            image[7] += 1;
            let sync = link.encode(&image);
            link.decoder.apply(&sync).unwrap();
        };
        go_on(&mut link);
        link.decoder
            .apply(&frame(|out| link.encoder.state().write_range_checksums(out)))
            .unwrap_err();
        assert_eq!(link.decoder.diverged(), [100..300, 6300..6400]);
        for positions in link.decoder.diverged().to_vec() {
            assert_eq!(link.decoder.repairs(), 0);
            go_on(&mut link);
            link.decoder
                .apply(&frame(|out| link.encoder.state().write_full_sync(positions, out)))
                .unwrap();
        }
        assert_eq!(
            (link.decoder.repairs(), link.decoder.diverged().len(), check(&mut link)),
            (1, 0, Ok(()))
        );
    }
}
