"""Writes a `FitFade` response."""

from cellgauge.v1 import fade_service_pb2 as messages
from cellgauge_services.methods.fade.analysis import Analysis, FittedCurve
from cellgauge_services.rpc.fade.request import CURVE_CODES
from cellgauge_services.rpc.fade_band import write_band


def write_analysis(analysis: Analysis, response: messages.FitFadeResponse) -> None:
    response.curve = CURVE_CODES[analysis.shape]
    for shape, error in sorted(analysis.scores.items(), key=lambda item: item[1]):
        response.curve_scores.add(curve=CURVE_CODES[shape], mean_absolute_error=error)
    for fit in analysis.fits:
        _write_fit(fit, response.fits.add())
    if analysis.batch_average is not None:
        _write_fit(analysis.batch_average, response.batch_average)
    for errors in analysis.profile_law_errors:
        response.profile_law_errors.add(**errors._asdict())


def _write_fit(fit: FittedCurve, message: messages.FadeFit) -> None:
    message.id, message.last_age = fit.id, fit.last_age
    message.outlier_indices.extend(fit.outliers)
    for name, interval in fit.parameters.items():
        interval.write(message.parameters.add(name=name).estimate)
    message.errors.CopyFrom(messages.FadeErrors(**fit.errors._asdict()))
    for errors in fit.batch_errors:
        message.batch_errors.add(**errors._asdict())
    write_band(fit.band, message.band)
    if knee := fit.knee:
        knee.age.write(message.knee.age)
        message.knee.soh = knee.soh
        message.knee.early_rate, message.knee.late_rate = knee.early_rate, knee.late_rate
