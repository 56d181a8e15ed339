import numpy as np

from ecgmon.dsp.qrs.detector import WEIGHTS_FILE
from ecgmon.dsp.qrs.feature_layout import FEATURE_COUNT, FEATURES


def test_the_named_features_lie_where_stored_weights_expect_them():
    features = np.zeros(1, FEATURES)
    features["vector"] = np.arange(FEATURE_COUNT)
    named = features["named"][0]
    assert named["leads"]["size_vs_past_peak"].tolist() == [7, 35]
    assert named["rhythm"]["after_gap"] == 56
    assert named["later_rhythm"]["next_rr_mismatch"] == 79  # the last of version 1
    assert named["outline"][0] == 90
    assert named["size_vs_later"][-1] == 135  # the last of version 2
    assert named["narrow_beat_leads"]["fine_vs_usual_beat"].tolist() == [136, 144]
    with np.load(WEIGHTS_FILE) as stored:
        assert stored["first"]["weights1"].shape[-1] == FEATURE_COUNT
