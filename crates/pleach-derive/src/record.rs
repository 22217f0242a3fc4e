//! Named fields, of a struct or of a variant.

use darling::util::SpannedValue;
use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Ident, LitStr, Path};

use crate::attributes::{Case, Fallback, Field, ensure_distinct, error_at, stored_name};

pub struct Record<'a> {
    pub fields: Vec<Named<'a>>,
    pub id: Option<usize>,
}

pub struct Named<'a> {
    pub ident: &'a Ident,
    pub key: LitStr,
    pub field: &'a Field,
}

impl<'a> Record<'a> {
    pub fn new(fields: &'a [Field], case: Option<&SpannedValue<Case>>) -> darling::Result<Self> {
        let named = |field: &'a Field| {
            let ident = field.ident.as_ref()?;
            Some(Named { ident, key: stored_name(ident, field.rename.as_ref(), case), field })
        };
        let fields: Vec<_> = fields.iter().filter_map(named).collect();
        ensure_distinct(fields.iter().flat_map(Named::keys))?;
        fields.iter().try_for_each(Named::validate)?;
        let mut ids = fields.iter().enumerate().filter(|(_, named)| named.field.id.is_present());
        let id = ids.next().map(|(index, _)| index);
        match ids.next() {
            Some((_, second)) => {
                Err(error_at(second.field.id.span(), "a model has one id at most"))
            }
            None => Ok(Self { fields, id }),
        }
    }

    /// The run-time description.
    pub fn describe(
        &self,
        name: Option<&LitStr>,
        ref_name: Option<&LitStr>,
        check: TokenStream,
    ) -> TokenStream {
        let fields = self.fields.iter().enumerate().map(|(index, named)| named.describe(index));
        let (name, ref_name, id) = (optional(name), optional(ref_name), optional(self.id));
        quote! {
            ::pleach::__private::Record { name: #name, ref_name: #ref_name, fields: ::std::vec![#(#fields),*], id: #id, check: #check }
        }
    }

    /// The pattern that binds the fields, and the expression that encodes those bindings.
    pub fn encode(&self, constructor: &TokenStream, variant: usize) -> TokenStream {
        let idents = self.fields.iter().map(|named| named.ident);
        let bindings: Vec<_> =
            (0..self.fields.len()).map(|index| format_ident!("__field{index}")).collect();
        let encoded = self.fields.iter().zip(&bindings).map(|(named, binding)| {
            let ty = &named.field.ty;
            quote_spanned!(ty.span()=> <#ty as ::pleach::Model>::__encode(#binding))
        });
        quote! {
            #constructor { #(#idents: #bindings),* } => ::pleach::__private::encode_model::<Self>(#variant, ::std::vec![#(#encoded),*])
        }
    }

    pub fn decode(&self, constructor: &TokenStream) -> TokenStream {
        let fields = self.fields.iter().map(|Named { ident, key, field }| {
            let ty = &field.ty;
            quote!(#ident: ::pleach::__private::decode_field::<#ty>(__data, #key)?)
        });
        quote!(#constructor { #(#fields),* })
    }
}

impl Named<'_> {
    pub fn keys(&self) -> impl Iterator<Item = &LitStr> {
        std::iter::once(&self.key).chain(&self.field.alias)
    }

    fn validate(&self) -> darling::Result<()> {
        let is_id = self.field.id.is_present();
        if let Some(key) = self
            .keys()
            .find(|key| key.value().starts_with('$') && !(is_id && key.value() == "$modelId"))
        {
            return Err(error_at(
                key.span(),
                "keys that begin with `$` are reserved, except `$modelId` for an id",
            ));
        }
        match (&self.field.default, &self.field.convert) {
            (Some(default), _) if is_id => Err(error_at(
                default.span(),
                "an id cannot have a default: a missing one is generated",
            )),
            (_, Some(convert)) if is_id => {
                Err(error_at(convert.span(), "an id cannot be converted: it never changes"))
            }
            _ => Ok(()),
        }
    }

    fn describe(&self, index: usize) -> TokenStream {
        let Self { key, field, .. } = self;
        let Field { ty, alias, .. } = field;
        let fallback = match field.default.as_deref() {
            None => quote!(::pleach::__private::Fallback::none()),
            Some(Fallback::OfType) => quote!(::pleach::__private::Fallback::of_type::<#ty>()),
            Some(Fallback::Explicit(value)) => {
                quote!(::pleach::__private::Fallback::explicit(|| ::pleach::__private::encode_default::<#ty>(#value)))
            }
        };
        let check = check(
            field.check.as_ref(),
            &quote!(<#ty as ::pleach::Model>::__view(::pleach::__private::field(__node, #index))),
        );
        let convert = optional(field.convert.as_ref().map(
            |convert| quote!(|__data| ::pleach::__private::convert::<_, #ty>(__data, #convert)),
        ));
        let is_id = if field.id.is_present() {
            quote!(::pleach::__private::can_be_id::<#ty>())
        } else {
            quote!(false)
        };
        let drop_dangling = if field.drop_dangling.is_present() {
            quote!(::pleach::__private::can_drop::<#ty>())
        } else {
            quote!(false)
        };
        let marks = field.marks.iter().flat_map(|marks| &marks.0).map(|(name, expand)| {
            let expand = format_ident!("{expand:?}");
            quote!((#name, ::pleach::__private::Expand::#expand))
        });
        quote! {
            ::pleach::__private::Field {
                key: #key,
                aliases: &[#(#alias),*],
                shape: ::pleach::__private::Link::to::<#ty>(),
                is_id: #is_id,
                fallback: #fallback,
                check: #check,
                convert: #convert,
                drop_dangling: #drop_dangling,
                marks: &[#(#marks),*],
            }
        }
    }
}

/// A user's check of `subject`, which is an expression over `__node`.
pub fn check(function: Option<&Path>, subject: &TokenStream) -> TokenStream {
    optional(function.map(|function| {
        let name = function.segments.last().map(|segment| segment.ident.to_string());
        let verdict = quote_spanned!(function.span()=> ::pleach::__private::Verdict::into_result(#function(&__subject), #name));
        let (node, binding) = (format_ident!("__node"), format_ident!("__subject", span = function.span()));
        quote!(|#node| { let #binding = #subject; #verdict })
    }))
}

/// A check of a whole model.
pub fn model_check(function: Option<&Path>) -> TokenStream {
    check(function, &quote!(<Self as ::pleach::Model>::__view(::pleach::__private::held(__node))))
}

fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::std::option::Option::Some(#value)),
        None => quote!(::std::option::Option::None),
    }
}
