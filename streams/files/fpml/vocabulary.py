"""The elements of a trade that are understood or cannot change its value. All else is refused."""

from collections.abc import Iterator

from streams.files.fpml.document import Element, FpmlError


def _names(text: str) -> dict[str, None]:
    return dict.fromkeys(text.split())


# Documents that state a trade as it stands. Others retract, dispute or only ask about one.
DOCUMENTS = _names("""
    dataDocument requestConfirmation confirmationAgreed executionNotification executionAdvice
    requestClearing clearingConfirmed nonpublicExecutionReport
""")

BESIDE_TRADES = _names("""
    header validation isCorrection parentCorrelationId correlationId sequenceNumber onBehalfOf
    originatingEvent asOfDate asOfTime portfolioReference party account portfolio quote
""")

_UNDERSTOOD = _names("""
    swap swapStream fra capFloor capFloorStream swaption payerPartyReference receiverPartyReference
    buyerPartyReference sellerPartyReference calculationPeriodDates effectiveDate terminationDate
    firstPeriodStartDate firstRegularPeriodStartDate lastRegularPeriodEndDate stubPeriodType
    calculationPeriodFrequency rollConvention calculationPeriodDatesAdjustments
    calculationPeriodDatesReference unadjustedDate adjustedDate dateAdjustments businessDayConvention
    businessCenters businessCenter businessCentersReference periodMultiplier period dayType dateRelativeTo
    paymentDates paymentFrequency firstPaymentDate lastRegularPaymentDate payRelativeTo paymentDaysOffset
    paymentDatesAdjustments resetDatesReference resetDates resetRelativeTo fixingDates initialFixingDate
    resetFrequency resetDatesAdjustments calculationPeriodAmount calculation notionalSchedule
    notionalStepSchedule initialValue step stepDate stepValue currency fixedRateSchedule dayCountFraction
    compoundingMethod floatingRateCalculation floatingRateIndex indexTenor spreadSchedule initialRate
    floatingRateMultiplierSchedule negativeInterestRateTreatment capRateSchedule floorRateSchedule buyer
    seller calculationParameters calculationMethod applicableBusinessDays lookback observationShift lockout
    offsetDays observationPeriodDates stubCalculationPeriodAmount initialStub finalStub floatingRate
    stubRate principalExchanges initialExchange finalExchange intermediateExchange cashflows
    cashflowsMatchParameters paymentCalculationPeriod adjustedPaymentDate calculationPeriod
    adjustedStartDate adjustedEndDate notionalAmount fixedRate floatingRateDefinition rateObservation
    adjustedFixingDate observationWeight spread adjustedEffectiveDate adjustedTerminationDate paymentDate
    fixingDateOffset calculationPeriodNumberOfDays notional amount fraDiscounting premium additionalPayment
    otherPartyPayment paymentAmount europeanExercise bermudaExercise expirationDate bermudaExerciseDates
    relevantUnderlyingDate adjustableDate adjustableDates relativeDate relativeDates scheduleBounds
    unadjustedFirstDate unadjustedLastDate swaptionStraddle cashSettlement cashPriceMethod
    collateralizedCashPriceMethod cashSettlementCurrency cashSettlementPaymentDate
""")

# With all that is inside them.
_HARMLESS = _names("""
    tradeHeader documentation governingLaw calculationAgent calculationAgentBusinessCenter
    brokerPartyReference determiningParty hedgingParty collateral approvals allocations productType
    productId primaryAssetClass secondaryAssetClass assetClass payerAccountReference
    receiverAccountReference buyerAccountReference sellerAccountReference paymentType settlementInformation
    discountFactor presentValueAmount earliestExerciseTime latestExerciseTime expirationTime
    exerciseProcedure swaptionAdjustedDates physicalSettlement cashSettlementValuationTime
    cashSettlementValuationDate cashSettlementReferenceBanks quotationRateType agreedDiscountRate
    settlementRateSource unadjustedStartDate unadjustedEndDate unadjustedPaymentDate dayCountYearFraction
    resetDate observedRate calculatedRate forecastRate forecastAmount forecastPaymentAmount
""")

# Worth a word of their own, since the bare name would not say what stands in the way.
_EXPLAINED = {
    "principalExchange": "an exchange of principal, as in a cross-currency swap",
    "observationCapRate": "a cap on each day's rate",
    "observationFloorRate": "a floor on each day's rate",
    "parYieldCurveUnadjustedMethod": "cash settlement at the swap rate's own annuity",
    "notionalStepParameters": "steps by rule; list them in notionalStepSchedule",
}
_REMEDY = "the trade is left out, so book its nearest equivalent yourself"


def refuse_unknown(trade: Element) -> None:
    """Refuse unmodelled elements. It runs first, so that they are named even if the index is unknown too."""
    unknown = {element.name: element for element in reversed(list(_outside(trade, unread=False)))}
    if unknown:
        first, *others = sorted(unknown.values(), key=lambda element: element.line)
        what = f"({_EXPLAINED[first.name]}) " if first.name in _EXPLAINED else ""
        also = "".join(f", nor is <{other.name[:60]}>" for other in others[:5])
        raise FpmlError(first, f"{what}is not modelled{also}; {_REMEDY}")


def refuse_unread(trade: Element) -> None:
    """Refuse elements that nothing has read: a term understood in one place may turn up in another."""
    for element in _outside(trade, unread=True):
        raise FpmlError(element, f"is not modelled in this place; {_REMEDY}")


def _outside(parent: Element, *, unread: bool) -> Iterator[Element]:
    for child in parent.children:
        if child.name in _HARMLESS:
            continue
        if child.is_read if unread else child.name in _UNDERSTOOD:
            yield from _outside(child, unread=unread)
        else:
            yield child
