use super::*;

const READ: [u8; 5] = [3, 0, 0, 0, 1];

#[test]
fn a_request_right_after_other_units_frames_needs_no_silence() {
    let others: [&[&[u8]]; 5] = [
        // Requests that could be the start of a long reply, or a short reply and a zero.
        &[&[3, 0xF0, 0, 0, 1]],
        &[&[3, 2, 0, 0, 1], &[3, 2, 0, 9]],
        // A reply that could be the start of a long request, with and without its own.
        &[&[16, 0, 0, 0, 1, 2, 0, 7], &[16, 0, 0, 0, 1]],
        &[&[16, 0, 1, 0, 100]],
        &[&[3, 0, 0, 0, 1], &[3, 2, 0, 9]],
    ];
    for frames in others {
        for ours in [rtu::frame(5, &READ), rtu::frame(rtu::BROADCAST, &[6, 0, 0, 0, 1])] {
            let bytes: Vec<u8> = frames.iter().flat_map(|pdu| rtu::frame(6, pdu)).chain(ours.clone()).collect();
            for piece in [1, 3, bytes.len()] {
                let mut line = Line::new(5, false);
                let heard = bytes.chunks(piece).filter_map(|bytes| {
                    line.hear(bytes);
                    line.next_request(Silence::None, Instant::now())
                });
                assert_eq!(heard.collect::<Vec<_>>(), std::slice::from_ref(&ours), "{frames:?} in pieces of {piece}");
            }
        }
    }
}

#[test]
fn a_request_behind_a_broken_frame_needs_only_the_gap_between_frames() {
    let mut line = Line::new(5, false);
    line.hear(&[&[6, 16, 0, 0, 0, 50, 100, 1, 2][..], &rtu::frame(5, &READ)].concat());
    assert_eq!(line.next_request(Silence::None, Instant::now()), None);
    assert_eq!(line.next_request(Silence::Short, Instant::now()), Some(rtu::frame(5, &READ)));
}
