"""A whole message of TS 24.501 annex D in the vocabulary of policy files, and the way back."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from pcf_testbed.codec.information_elements import (
    REQUESTED_POLICIES,
    UE_CLASSMARK,
    CommandIe,
    OptionalIe,
    RequestedPolicies,
    StateIndicationIe,
    UeClassmark,
)
from shared.config import Document
from shared.config.fields import Choice, Model, OneOrMany, PlmnField
from shared.contents import PartModel
from shared.contents.components import components
from shared.contents.fields import Octet, OrHex, Uint16, named
from shared.nas import codec
from shared.nas import messages as nas
from shared.nas.octets import EncodeError, Reader

_UPDS_CAUSES = {  # TS 24.587 8.3.1
    "request_rejected": 31,
    "service_option_not_supported": 32,
    "service_option_temporarily_out_of_order": 34,
    "pti_already_in_use": 35,
    "semantically_incorrect_message": 95,
    "invalid_mandatory_information": 96,
    "message_type_not_implemented": 97,
    "message_type_not_compatible_with_state": 98,
    "conditional_ie_error": 100,
    "protocol_error": nas.PROTOCOL_ERROR,
}


def describe(octets: bytes) -> dict[str, Any]:
    """One message, from its PTI on, as plain data. Raises only DecodeError."""
    message = codec.decode(octets)
    form = _FORMS[message.NAME]
    data = {"message": message.NAME, "pti": message.pti, **form.read(message)}
    written = form.model_validate(data).model_dump(mode="json", **_AS_READ)
    ies = [
        form.IE.model_validate(group).model_dump(mode="json", **_AS_READ)
        for ie in message.optional_ies
        for group in components(form.IE).read(Reader(ie))
    ]
    return written | {"optional_ies": ies} if ies else written


def assemble(document: Document) -> bytes:
    """The octets of a message that is written as `describe` gives it. Raises only DocumentError."""
    written = document.validate(_FORMS[document.validate(_Heading).message])
    try:
        ies = tuple(octets for ie in written.optional_ies for octets in ie.encode_each())
        return codec.encode(written.build(ies))
    except EncodeError as error:
        raise document.error((), str(error)) from None


_AS_READ: dict[str, Any] = {"exclude_unset": True, "exclude_none": True}


class _Form(Model):
    IE: ClassVar[type[OptionalIe]] = OptionalIe

    message: str
    pti: Octet
    optional_ies: OneOrMany[OptionalIe] = ()

    @staticmethod
    def read(message: Any) -> dict[str, Any]:
        """The keys of the mandatory IEs."""
        return {}

    @abstractmethod
    def build(self, ies: tuple[bytes, ...]) -> nas.Message: ...


class _Section(Model):
    upsc: Uint16
    parts: OneOrMany[PartModel] = ()
    delete: bool = False

    @model_validator(mode="after")
    def _stores_or_deletes(self) -> Self:
        if self.delete == bool(self.parts):
            raise ValueError("a section has parts, or else delete: true")
        return self

    @staticmethod
    def read(instruction: nas.Instruction) -> dict[str, Any]:
        parts = [PartModel.from_part(part) for part in instruction.parts]
        return {"upsc": instruction.upsc} | ({"parts": parts} if parts else {"delete": True})

    def build(self) -> nas.Instruction:
        return nas.Instruction(self.upsc, tuple(part.to_part() for part in self.parts))


class _Sublist(Model):
    plmn: PlmnField
    sections: OneOrMany[_Section] = Field(min_length=1)

    def build(self) -> nas.Sublist:
        return nas.Sublist(self.plmn, tuple(section.build() for section in self.sections))


class _Command(_Form):
    IE: ClassVar = CommandIe

    sublists: OneOrMany[_Sublist] = Field(min_length=1)
    optional_ies: OneOrMany[CommandIe] = ()

    @staticmethod
    def read(message: nas.ManageUePolicyCommand) -> dict[str, Any]:
        return {
            "sublists": [
                {"plmn": sublist.plmn, "sections": list(map(_Section.read, sublist.instructions))}
                for sublist in message.sublists
            ]
        }

    def build(self, ies: tuple[bytes, ...]) -> nas.Message:
        sublists = tuple(sublist.build() for sublist in self.sublists)
        return nas.ManageUePolicyCommand(self.pti, sublists, ies)


class _Complete(_Form):
    def build(self, ies: tuple[bytes, ...]) -> nas.Message:
        return nas.ManageUePolicyComplete(self.pti, ies)


class _Result(Model):
    model_config = ConfigDict(from_attributes=True)

    upsc: Uint16
    failed_instruction_order: Uint16
    cause: Annotated[int, named({"protocol_error": nas.PROTOCOL_ERROR})] = nas.PROTOCOL_ERROR


class _Subresult(Model):
    model_config = ConfigDict(from_attributes=True)

    plmn: PlmnField
    results: OneOrMany[_Result] = Field(min_length=1, max_length=nas.MAX_RESULTS)

    def build(self) -> nas.Subresult:
        return nas.Subresult(self.plmn, tuple(nas.Result(**dict(each)) for each in self.results))


class _CommandReject(_Form):
    subresults: OneOrMany[_Subresult] = Field(min_length=1)

    @staticmethod
    def read(message: nas.ManageUePolicyCommandReject) -> dict[str, Any]:
        return {"subresults": message.subresults}

    def build(self, ies: tuple[bytes, ...]) -> nas.Message:
        subresults = tuple(subresult.build() for subresult in self.subresults)
        return nas.ManageUePolicyCommandReject(self.pti, subresults, ies)


class _UpsiSublist(Model):
    model_config = ConfigDict(from_attributes=True)

    plmn: PlmnField
    upscs: OneOrMany[Uint16]


class _StateIndication(_Form):
    IE: ClassVar = StateIndicationIe

    upsi_sublists: OneOrMany[_UpsiSublist] = ()
    classmark: OrHex[UeClassmark]
    optional_ies: OneOrMany[StateIndicationIe] = ()

    @staticmethod
    def read(message: nas.UeStateIndication) -> dict[str, Any]:
        classmark = UE_CLASSMARK.read(Reader(message.classmark))
        return {"upsi_sublists": message.upsi_sublists, "classmark": classmark}

    def build(self, ies: tuple[bytes, ...]) -> nas.Message:
        sublists = tuple(nas.UpsiSublist(each.plmn, each.upscs) for each in self.upsi_sublists)
        return nas.UeStateIndication(self.pti, sublists, UE_CLASSMARK.write(self.classmark), ies)


class _ProvisioningRequest(_Form):
    requested: OrHex[RequestedPolicies]

    @staticmethod
    def read(message: nas.UePolicyProvisioningRequest) -> dict[str, Any]:
        return {"requested": REQUESTED_POLICIES.read(Reader(message.requested_ue_policies))}

    def build(self, ies: tuple[bytes, ...]) -> nas.Message:
        requested = REQUESTED_POLICIES.write(self.requested)
        return nas.UePolicyProvisioningRequest(self.pti, requested, ies)


class _ProvisioningReject(_Form):
    cause: Annotated[int, named(_UPDS_CAUSES)]

    @staticmethod
    def read(message: nas.UePolicyProvisioningReject) -> dict[str, Any]:
        return {"cause": message.cause}

    def build(self, ies: tuple[bytes, ...]) -> nas.Message:
        return nas.UePolicyProvisioningReject(self.pti, self.cause, ies)


_FORMS: dict[str, type[_Form]] = {
    nas.ManageUePolicyCommand.NAME: _Command,
    nas.ManageUePolicyComplete.NAME: _Complete,
    nas.ManageUePolicyCommandReject.NAME: _CommandReject,
    nas.UeStateIndication.NAME: _StateIndication,
    nas.UePolicyProvisioningRequest.NAME: _ProvisioningRequest,
    nas.UePolicyProvisioningReject.NAME: _ProvisioningReject,
}


class _Heading(Model):
    model_config = ConfigDict(extra="ignore")

    message: Choice[Literal[*_FORMS]]  # type: ignore[valid-type]
