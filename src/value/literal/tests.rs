use super::*;

#[test]
fn every_spelling_of_a_number_reads_alike() {
    for text in ["16", "+16", "016", "1_6", "0x10", "16#10", "8#20", "2#1_0000", "INT#16", "16.0", "1.6E1"] {
        assert_eq!(scalar(Scalar::Int, text), Some(16), "{text}");
    }
}

#[test]
fn a_number_that_does_not_fit_is_refused() {
    for text in ["32768", "1.5", "1,5", "", "-", "0x", "16#-1", "nan", "inf", "1e999", "DINT#1"] {
        assert_eq!(scalar(Scalar::Int, text), None, "{text}");
    }
}

#[test]
fn durations_need_units_in_falling_order() {
    for text in ["90s", "T#1m30s", "time#1m_30s", "1.5m", "90000 ms"] {
        assert_eq!(scalar(Scalar::Time, text), Some(90 * SECOND as u64), "{text}");
    }
    for text in ["90", "30s1m", "1s1s", "s", "T#", "999999999d"] {
        assert_eq!(scalar(Scalar::Time, text), None, "{text}");
    }
}

#[test]
fn dates_read_in_iec_and_rfc_3339_form() {
    for text in ["DT#1970-01-02-01:00:00", "1970-01-02T01:00:00Z", "1970-01-02T02:00:00+01:00", "1970-01-02 01:00"] {
        assert_eq!(scalar(Scalar::Dt, text), Some((DAY + 3_600 * SECOND) as u64), "{text}");
    }
    assert_eq!(scalar(Scalar::Date, "2025-02-30"), None);
}
